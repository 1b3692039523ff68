import { afterChanges } from '../keys/user-fields.js';
import { changesBetween } from '../models/fields.js';
import { CachedRequest, OPTIONS } from '../models/request.js';
import { CachedResponse } from '../models/response.js';
import { invalid, type Awaitable } from '../values/check.js';
import { checkOptionNames } from '../values/option-names.js';
import type { AfterResponseHook, BeforeRequestHook, Hooks } from './options.js';

/** A session's hooks, then those of each extension, `withOptions` and call. */
export class HookList {
  static readonly empty = new HookList([], [], 0);

  private constructor(
    readonly beforeRequest: readonly BeforeRequestHook[],
    readonly afterResponse: readonly AfterResponseHook[],
    /** How many `beforeRequest` hooks were given with `user` or before it. It stands in for what only those add. */
    private readonly namedCount: number,
  ) {}

  with(hooks: Hooks | undefined, namesUser: boolean): HookList {
    if (hooks === undefined && (!namesUser || this.namedCount === this.beforeRequest.length)) return this;
    if (hooks !== undefined) checkOptionNames('hooks', hooks, ['beforeRequest', 'afterResponse']);
    const before = [...this.beforeRequest, ...listOf('hooks.beforeRequest', hooks?.beforeRequest)];
    const after = [...this.afterResponse, ...listOf('hooks.afterResponse', hooks?.afterResponse)];
    return new HookList(before, after, namesUser ? before.length : this.namedCount);
  }

  async runBeforeRequest(first: Awaitable<CachedRequest>): Promise<CachedRequest> {
    let request = await first;
    for (const [index, hook] of this.beforeRequest.entries()) {
      const result = await hook(request);
      if (!(result instanceof CachedRequest) || result === request) continue;
      let options = request[OPTIONS];
      if (options.user && index >= this.namedCount) {
        const changed = changesBetween(request.fields, result.fields).map(([name]) => name);
        options = { ...options, user: afterChanges(options.user, changed, false) };
      }
      request = result.with({ secrets: request.secrets, [OPTIONS]: options });
    }
    return request;
  }

  async runAfterResponse(first: CachedResponse): Promise<CachedResponse> {
    let response = first;
    for (const hook of this.afterResponse) {
      const result = await hook(response);
      if (result instanceof CachedResponse) response = result;
    }
    return response;
  }
}

function listOf<Hook>(name: string, given: Hook | readonly Hook[] = []): Hook[] {
  const hooks = [given].flat() as Hook[];
  if (hooks.some((hook) => typeof hook !== 'function'))
    throw invalid(name, given, 'a function, or an array of them');
  return hooks;
}
