import type { Cookies } from '../cookies/cookies.js';
import { siteOf } from '../cookies/site.js';
import { withCookies, type CookieView } from '../cookies/view.js';
import type { Publisher } from '../diagnostics/publisher.js';
import { sessionIdsIn, type OwnSessions } from '../identity/own-sessions.js';
import type { KeyBuilder } from '../keys/key-builder.js';
import { collectionGroupsOf, groupsAt } from '../keys/paths.js';
import { intendedMethodOf, isSafeMethod } from '../models/call.js';
import type { Message, Reply } from '../models/entry.js';
import { cookiesIn, getField, type Fields } from '../models/fields.js';
import { OPTIONS, type CachedRequest } from '../models/request.js';
import { isPublic } from '../policy/freshness.js';
import { showsSignIn, signInStepOf } from '../policy/sign-ins.js';
import { changesCollection, urlsChangedBy } from '../policy/validation.js';
import type { Tiers } from '../tiers/tiers.js';
import { needsSignIn } from './signing-in.js';
import { jarOf, type Call, type Hop } from './transaction.js';
import type { UsedUp } from './used-up.js';

/** What a request changes on this side: the jar, who is signed in, and which stored responses still hold. */
export class Effects {
  constructor(
    private readonly tiers: Tiers,
    private readonly builder: KeyBuilder,
    private readonly ownSessions: OwnSessions,
    private readonly usedUp: UsedUp,
    private readonly invalidateOnWrite: boolean,
    private readonly publisher: Publisher,
  ) {}

  /** Runs `send` with its effects, and gives whether it changed identity. `isWrite` is for an uncached unsafe call. */
  async around(
    call: Call,
    cookies: CookieView,
    isWrite: boolean,
    send: () => Promise<Reply>,
  ): Promise<boolean> {
    const { request } = call;
    const jar = jarOf(call);
    const guess = signInStepOf(request);
    let step = guess === 'page' ? undefined : guess;
    // A crawler that follows a link to sign out was nobody, and still is.
    if (step === 'out' && isSafeMethod(request.method) && !(await this.#isSomeone(call))) step = undefined;
    const isUnsafe = isWrite && !isSafeMethod(request.method);
    const mayBeLogin = isWrite || call.follows === 'write' || step !== undefined;

    const endWrite = mayBeLogin ? jar?.beginWrite(request.url) : undefined;
    let reply: Reply;
    try {
      // Before as well as after, since the process may die while the origin acts on it.
      if (step) await this.#changeIdentity(call);
      if ((isUnsafe || step) && !call.isSigningIn)
        await this.usedUp.byWrite(request, sentBy(request, cookies));
      reply = await send();
      const hadAuthorization = getField(request.fields, 'authorization') !== undefined;
      if (!step && isSafeMethod(request.method) && showsSignIn(reply, hadAuthorization)) step = 'in';
      const state = step !== 'change' && reply.status < 400 ? step : undefined;
      if (step) await this.#changeIdentity(call, state && { state, headers: reply.headers });
      const isOpen = request.method === 'GET' && getField(reply.headers, 'set-cookie') && isPublic(reply);
      // The site may answer an expired login with a new anonymous session, which must not replace the next login.
      if (!needsSignIn(call))
        await jar?.receive(
          request.url,
          reply.headers,
          mayBeLogin || step ? 'write' : isOpen ? 'public' : 'read',
        );
    } catch (error) {
      if (mayBeLogin) await jar?.pin(request.url);
      throw error;
    } finally {
      endWrite?.();
    }
    if (isUnsafe && !call.isSigningIn) await this.#outdate(request, cookies, reply);
    return step !== undefined;
  }

  /** Does afterwards what `isWrite` would have done. */
  async treatAsWrite(call: Call, hops: readonly Hop[]): Promise<void> {
    for (const { request, cookies, reply } of hops) {
      await jarOf(call)?.pin(request.url);
      if (isSafeMethod(request.method)) continue;
      await this.usedUp.byWrite(request, sentBy(request, cookies));
      await this.#outdate(request, cookies, reply);
    }
  }

  async #isSomeone(call: Call): Promise<boolean> {
    const { url, fields } = call.request;
    return sessionIdsIn(fields).length > 0 || (await jarOf(call)?.hasIdentity(url)) === true;
  }

  async #changeIdentity(call: Call, outcome?: Parameters<Cookies['changeIdentity']>[1]): Promise<void> {
    const { url, fields } = call.request;
    this.ownSessions.changeIdentity(siteOf(url), fields, call.caller.cookies?.marks);
    await jarOf(call)?.changeIdentity(url, outcome);
  }

  async #outdate(request: CachedRequest, cookies: CookieView, { status, headers }: Message): Promise<void> {
    const { builder, tiers } = this;
    await this.usedUp.byRefusal(request, sentBy(request, cookies), status);
    if (!this.invalidateOnWrite) return;
    const { url, [OPTIONS]: options } = request;
    const urls = urlsChangedBy(url, status, headers);
    const groups = urls.flatMap((any) => groupsAt(builder, any, options.ignoredParams));
    const collection = changesCollection(intendedMethodOf(request), status)
      ? collectionGroupsOf(builder, url)
      : [];
    groups.push(...collection);
    for (const any of urls)
      this.publisher.invalidate(any === url && collection.length > 0 ? 'collection' : 'write', request, any);
    await Promise.all([...new Set(groups)].map((group) => tiers.invalidate(group, builder.namespace)));
  }
}

function sentBy({ fields }: CachedRequest, { header }: CookieView): Fields {
  return cookiesIn(getField(withCookies(fields, header), 'cookie'));
}
