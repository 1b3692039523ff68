import { compilePattern, type UrlPattern } from '../policy/url-rules.js';
import { invalid } from '../values/check.js';
import { tableOf } from '../values/words.js';

/** Where clouds hand out credentials, beside the link-local ranges. docs/guesses.md lists them. */
const METADATA_HOSTS = tableOf(`metadata metadata.google.internal metadata.goog metadata.tencentyun.com
  instance-data instance-data.ec2.internal 100.100.100.200 168.63.129.16 192.0.0.192
  [fd00:ec2::254] [fd00:ec2::23] [fd20:ce::254]`);

/** 169.254.0.0/16, the same mapped into IPv6, and fe80::/10, as `URL` writes them. */
const LINK_LOCAL = /^(?:169\.254\.\d+\.\d+$|\[::ffff:a9fe:[\da-f]+\]|\[fe[89ab][\da-f]:)/;

/** Whether a host answers with what is true of this machine only, and for a short time. */
export function isMetadataHost(hostname: string): boolean {
  return LINK_LOCAL.test(hostname) || METADATA_HOSTS.has(hostname.replace(/\.$/, ''));
}

export type UrlPatterns = UrlPattern | readonly UrlPattern[];

/** Which URLs go through the cache. */
export class Coverage {
  readonly #include: ((url: string | URL) => boolean)[] | undefined;
  readonly #exclude: ((url: string | URL) => boolean)[];

  constructor(include: UrlPatterns | undefined, exclude: UrlPatterns = []) {
    this.#include = include === undefined ? undefined : compile('include', include);
    this.#exclude = compile('exclude', exclude);
  }

  excludes(url: URL): boolean {
    return this.#exclude.some((matches) => matches(url));
  }

  /** A metadata host must be named in `include`: a pattern that would match any host doesn't count. */
  includes(url: URL): boolean {
    if (!isMetadataHost(url.hostname)) return this.#include?.some((matches) => matches(url)) ?? true;
    const { protocol, port, pathname, search } = url;
    const elsewhere = `${protocol}//any.invalid${port && `:${port}`}${pathname}${search}`;
    return this.#include?.some((matches) => matches(url) && !matches(elsewhere)) ?? false;
  }
}

function compile(name: string, patterns: unknown): ((url: string | URL) => boolean)[] {
  if (patterns === null) throw invalid(name, patterns, 'a URL pattern, or an array of them');
  return [patterns].flat().map((pattern) => compilePattern(name, pattern));
}
