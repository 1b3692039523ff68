import { looksRandom, tableOf, wordsOf } from '../values/words.js';

/** Of load balancers, bot checks and analytics. They say nothing of who is signed in. */
const NEUTRAL_NAMES =
  tableOf(`awsalb awsalbcors awsalbtg awsalbtgcors awselb awselbcors gclb gcilb arraffinity
  arraffinitysamesite applicationgatewayaffinity applicationgatewayaffinitycors aslbsa aslbsacors ingresscookie
  serverid routeid heroku-session-affinity __cflb __cf_bm __cfduid __cfruid _cfuvid cf_clearance ak_bmsc bm_sz bm_sv
  bm_mi _abck datadome _px _px2 _px3 _pxhd _pxvid aws-waf-token _ga _gid _gat _gcl_au __utma __utmb __utmc __utmt
  __utmz _fbp _fbc _uetsid _uetvid _clck _clsk __hstc __hssc __hssrc hubspotutk ajs_anonymous_id`);

const NEUTRAL_PREFIXES = [
  ...tableOf('awsalbapp- bigipserver incap_ses_ visid_incap_ nlbi_ __ddg _ga_ _gat_ _hj _pk_id. _pk_ses.'),
];

const SESSION_WORDS =
  tableOf(`sid id uid user username account member login logged remember identity auth token jwt
  csrf xsrf sso ticket`);

/** Servers run these together with other letters, as in `PHPSESSID`, `csrftoken` and `.ASPXAUTH`. */
const SESSION_AFFIXES = /sess|^[cx]srf|(?:sid|auth|token)$/;

const RANDOM_VALUE_LENGTH = 16;

export function isNeutralCookie(name: string): boolean {
  const lower = name.toLowerCase();
  return NEUTRAL_NAMES.has(lower) || NEUTRAL_PREFIXES.some((prefix) => lower.startsWith(prefix));
}

/** Whether a cookie may stand for a user, by its name or by a value that looks generated. */
export function looksLikeSession([name, value]: readonly [string, string]): boolean {
  if (value === '' || isNeutralCookie(name)) return false;
  return hasSessionName(name) || looksRandom(value, RANDOM_VALUE_LENGTH);
}

export function hasSessionName(name: string): boolean {
  return wordsOf(name).some((word) => SESSION_WORDS.has(word) || SESSION_AFFIXES.test(word));
}
