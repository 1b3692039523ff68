import type { CacheKeys } from '../exchange/cache-keys.js';
import type { Exchange } from '../exchange/exchange.js';
import type { Caller } from '../identity/caller.js';
import { SignIn } from '../identity/sign-in.js';
import type { KeyBuilder } from '../keys/key-builder.js';
import { getField } from '../models/fields.js';
import { parseUrl, type CachedRequest } from '../models/request.js';
import type { Policy } from '../policy/policy.js';
import { checkOptionNames } from '../values/option-names.js';
import { SessionCache } from './cache.js';
import { authorizationFrom, callerOf } from './callers.js';
import { Calls } from './calls.js';
import { coreOf, sharedOf, type Shared } from './core.js';
import { authOf, authorizationOf } from './credentials.js';
import { Monitor } from './monitor.js';
import {
  DEFAULTS_NAMES,
  SCOPE_OPTION_NAMES,
  type Auth,
  type BaseOptions,
  type ScopeOptions,
} from './options.js';
import { checkSessionOptions, keyBuilderOf, policyOf, type Made } from './parts.js';
import { callsInScope, runInScope, runOutsideScopes } from './scopes.js';

/** What only the session object can do. */
interface Owner {
  /** Its `cacheKey`, and whether a subclass overrides that. */
  readonly describe: (request: CachedRequest) => string;
  readonly hasOwnKeys: () => boolean;
  readonly signIn: (() => unknown) | undefined;
}

const EXTENSION_NAMES = [...DEFAULTS_NAMES, 'cookies', 'matchHeaders', 'ignoredParams'];

/** A session's parts, made from its options and from those of the session that it extends. */
export class Setup {
  readonly policy: Policy;
  readonly keyBuilder: KeyBuilder;
  readonly cache: SessionCache;
  readonly exchange: Exchange;
  readonly monitor: Monitor;
  readonly clock: () => number;
  /** The session's own defaults. */
  readonly own: Calls;
  readonly shared: Shared;
  readonly keys: CacheKeys;

  readonly #made: { policy: Made<Policy>; keyBuilder: Made<KeyBuilder> };
  /** The session whose `cacheKey` applies: an extension keeps a subclass's. */
  readonly #keyOwner: Owner;
  readonly #signIn: SignIn | undefined;

  constructor(options: BaseOptions, owner: Owner, parent?: Setup) {
    if (!parent) checkSessionOptions(options);
    const made = parent && parent.#made;
    this.#made = {
      policy: policyOf(options, made?.policy),
      keyBuilder: keyBuilderOf(options, made?.keyBuilder),
    };
    const policy = (this.policy = this.#made.policy.part);
    const keyBuilder = (this.keyBuilder = this.#made.keyBuilder.part);
    this.monitor = new Monitor(parent?.monitor);
    const shared = (this.shared = parent
      ? parent.shared
      : sharedOf(options, policy, this.monitor, () => this.own.caller.cookies?.saved()));
    const { clock, tiers, lifecycle, remembered } = shared;
    this.clock = clock;
    shared.agents.checkProxy(options.proxy);
    shared.agents.checkHttp2(options.http2);

    const { signIn } = owner;
    const below = parent?.current;
    if (signIn) {
      const base =
        options.baseUrl === undefined ? below?.requests.base : parseUrl('baseUrl', options.baseUrl);
      this.#signIn = new SignIn(
        async () => authorizationFrom(await runOutsideScopes(signIn)),
        base?.origin,
        shared,
        clock,
      );
    }
    const names = parent ? EXTENSION_NAMES : DEFAULTS_NAMES;
    const defaults = Object.fromEntries(names.map((name) => [name, options[name as keyof BaseOptions]]));
    const context = { secrets: keyBuilder.secrets, remembered, family: shared };
    this.own = new Calls(defaults, this.#callerOf(options, below, this.#signIn), context, below);

    this.#keyOwner = parent && parent.#keyOwner.hasOwnKeys() ? parent.#keyOwner : owner;
    const { exchange, entries, keys } = coreOf(shared, policy, keyBuilder, this.#keyOwner.describe);
    this.exchange = exchange;
    this.keys = keys;
    const { publisher } = shared.monitor;
    const calls = () => this.calls;
    this.cache = new SessionCache({ tiers, calls, keyBuilder, clock, entries, lifecycle, publisher });
  }

  /** The defaults that apply to the running code. */
  get calls(): Calls {
    return callsInScope(this.own);
  }

  /** The defaults of whoever the running code acts as: the session's own, unless `withOptions` names another user. */
  get current(): Calls {
    const { calls, own } = this;
    return calls.user === own.user ? own : calls;
  }

  get auth(): Auth | undefined {
    const { caller, requests } = this.current;
    const isReplaced = requests.user?.otherCredentials.includes('authorization');
    const returned = isReplaced ? undefined : caller.signIn?.login?.authorization;
    return authOf(returned ?? getField(requests.defaults.fields, 'authorization'));
  }

  set auth(auth: Auth | null | undefined) {
    const { current } = this;
    const { headers } = current.requests.defaults;
    if (auth === null || auth === undefined) headers.delete('authorization');
    else headers.set('authorization', authorizationOf(auth));
    if (current === this.own && this.#signIn?.login) this.#signIn.login.authorization = undefined;
  }

  withOptions<Result>(options: ScopeOptions, work: () => Result): Result {
    checkOptionNames('withOptions', options, SCOPE_OPTION_NAMES);
    const outer = this.calls;
    const calls = new Calls(options, this.#callerOf(options, outer, undefined), outer.context, outer);
    return runInScope(this.own, calls, work);
  }

  async close(): Promise<void> {
    const { monitor, lifecycle, tiers } = this.shared;
    if (monitor !== this.monitor) return this.own.caller.cookies?.saved();
    lifecycle.finishInBackground(() => Promise.all([tiers.settled(), tiers.lower?.retryInvalidations()]));
    await lifecycle.close();
  }

  #callerOf(
    options: Parameters<typeof callerOf>[0],
    parent: Calls | undefined,
    signIn: SignIn | undefined,
  ): Caller {
    const { monitor } = this.shared;
    const onFault = (error: unknown) => monitor.fault('cookies', error);
    const { matchCookies } = this.keyBuilder;
    return callerOf(options, { parent, signIn, shared: this.policy.rules.shared, matchCookies, onFault });
  }
}
