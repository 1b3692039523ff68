import type { CachedRequest } from '../models/request.js';
import type { CachedResponse } from '../models/response.js';
import { TTL_DISABLED, TTL_ONE_DAY, TTL_PERMANENT, type Ttl } from '../values/duration.js';
import { checkOptionNames } from '../values/option-names.js';
import { originExpiryOf, statedLifetimeMs } from './freshness.js';
import { parseRules, POLICY_OPTION_NAMES, type PolicyOptions, type Rules } from './rules.js';
import { isStatusAllowed } from './storability.js';
import { compileUrlTtl, plainTtl } from './url-rules.js';

/** Decides what is cached, and for how long. Subclass it to override `ttlFor` or `shouldStore`. */
export class Policy {
  /** @internal */
  readonly rules: Rules;

  readonly #ttl: Ttl | undefined;
  readonly #urlTtlOf: ((request: CachedRequest) => Ttl | undefined) | undefined;

  constructor(options: PolicyOptions = {}) {
    checkOptionNames('Policy', options, POLICY_OPTION_NAMES);
    this.rules = parseRules(options);
    this.#ttl = options.ttl === undefined ? undefined : plainTtl('ttl', options.ttl);
    const match = compileUrlTtl(options.urlTtl);
    this.#urlTtlOf = options.urlTtl && (({ url }) => match(url));
  }

  /**
   * The lifetime of a call that has no `ttl` of its own. It is asked without a response before the lookup,
   * where `0` bypasses the cache, and with one before storing, where a past `Date` means stored but stale.
   */
  ttlFor(request: CachedRequest, response?: CachedResponse): Ttl {
    const byUrl = this.#urlTtlOf && request.derive(this.#urlTtlOf);
    if (byUrl !== undefined) return byUrl;
    const { cacheControl, shared } = this.rules;
    if (!cacheControl) return this.#ttl ?? TTL_ONE_DAY;
    // The origin may yet state a lifetime, so a `ttl` of 0 must not bypass the cache.
    if (!response) return this.#ttl === TTL_DISABLED ? new Date(0) : (this.#ttl ?? TTL_PERMANENT);

    const { reply } = response.answer;
    if (this.#ttl !== undefined && statedLifetimeMs(reply, shared) === undefined) return this.#ttl;
    return new Date(originExpiryOf(reply, shared));
  }

  /**
   * Whether to store a response; by default, whether `statuses` allows it. `filter` applies on top, and what
   * can't be replayed is never stored: a 304, `Vary: *`, or `no-store` where it is obeyed. For a 206 it is
   * asked about the 200 that the part belongs to, without a body.
   */
  shouldStore(request: CachedRequest, response: CachedResponse): boolean {
    return isStatusAllowed(request, response.answer.reply, this.rules);
  }
}
