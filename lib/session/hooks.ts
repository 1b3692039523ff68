import { afterChanges } from '../keys/user-fields.js';
import { changesBetween } from '../models/fields.js';
import { CachedRequest, OPTIONS } from '../models/request.js';
import { CachedResponse } from '../models/response.js';
import { invalid, type Awaitable } from '../values/check.js';
import { checkOptionNames } from '../values/option-names.js';
import type { AfterResponseHook, BeforeRequestHook, Hooks } from './options.js';

/** A session's hooks, then those of each extension, `withOptions` and call. */
export class HookList {
  static readonly empty = new HookList([], []);

  private constructor(
    /** `user` stands in for the credentials that a hook adds only if the two were given together. */
    readonly beforeRequest: readonly { hook: BeforeRequestHook; isUsers: boolean }[],
    readonly afterResponse: readonly AfterResponseHook[],
  ) {}

  with(hooks: Hooks | undefined, isUsers: boolean): HookList {
    if (hooks === undefined) return this;
    checkOptionNames('hooks', hooks, ['beforeRequest', 'afterResponse']);
    const before = listOf('hooks.beforeRequest', hooks.beforeRequest).map((hook) => ({ hook, isUsers }));
    const after = listOf('hooks.afterResponse', hooks.afterResponse);
    return new HookList([...this.beforeRequest, ...before], [...this.afterResponse, ...after]);
  }

  forOtherUser(): HookList {
    return new HookList(
      this.beforeRequest.map(({ hook }) => ({ hook, isUsers: false })),
      this.afterResponse,
    );
  }

  async runBeforeRequest(first: Awaitable<CachedRequest>): Promise<CachedRequest> {
    let request = await first;
    for (const { hook, isUsers } of this.beforeRequest) {
      const result = await hook(request);
      if (!(result instanceof CachedRequest) || result === request) continue;
      let options = request[OPTIONS];
      if (options.user && !isUsers) {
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
