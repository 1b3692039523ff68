import { decodeText, joinPairs, splitPairs, splitQuery } from '../models/query.js';
import { plainName, tableOf } from '../values/words.js';

/** Parameters that prove a right to a file, and don't say which. */
const SIGNATURES = tableOf(`signature sig sign hmac hdnts hdnea xamzsignature xgoogsignature xosssignature`);

/** What goes with one of those at S3, CloudFront, Azure and the like. Without it, they may mean anything. */
const TERMS =
  tableOf(`expires expiry exp nonce policy keypairid keyname awsaccesskeyid googleaccessid ossaccesskeyid
  securitytoken token jwt se st sp sv spr sr sip ske skt sks skv skoid sktid`);
const PREFIXED_TERMS = /^x(amz|goog|oss)(algorithm|credential|date|expires|signedheaders|securitytoken)$/;

/** A URL without the parameters that sign it. */
export function withoutSignature(url: string): string {
  const [base, query] = splitQuery(url);
  const pairs = splitPairs(query);
  const names = pairs.map(({ name }) => plainName(decodeText(name)));
  if (!names.some((name) => SIGNATURES.has(name))) return url;
  const isSigning = (name: string) => SIGNATURES.has(name) || TERMS.has(name) || PREFIXED_TERMS.test(name);
  return `${base}?${joinPairs(pairs.filter((_, index) => !isSigning(names[index]!)))}`;
}
