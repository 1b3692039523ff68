import { MEMORY_MAX_AGE_S, TTL_S } from './script.js';

/** A `close()` that took longer may have cancelled a refresh, which it does after about two seconds. */
const PROMPT_CLOSE_MS = 1500;

const overlaps = (operation, from, to) => operation.beganAt < to && operation.endedAt > from;

/** What a history proves about the cache, whatever the implementation and the interleaving. */
export class Knowledge {
  #history;
  #settings;

  constructor(history) {
    this.#history = history;
    this.#settings = history.settings;
  }

  isStorable({ failure, version }) {
    return failure === 'none' && !(version.isUnfit && this.#settings.filter !== 'none');
  }

  /** Whether it must be stored. `max-age` counts from the request, so a slow response may arrive dead. */
  isWorthStoring(request) {
    const { caller } = request;
    const times = this.#history.timesBetween(caller.beganAt, this.settledAt(caller));
    const mayBeStale =
      this.#settings.lifetime === 'max-age' && Math.max(...times) - Math.min(...times) >= TTL_S;
    return this.isStorable(request) && (this.#settings.etag || !mayBeStale);
  }

  /** The moment by which all that a call set going has ended. For a call that left early, nothing says when. */
  settledAt(call) {
    const hasLeft = call.signal.aborted && !call.isRead;
    if (hasLeft && call.tag !== 'none') return Infinity;
    if (call.requests.length === 0) return call.endedAt;
    if (call.cacheStatus === 'stale')
      return Math.max(call.endedAt, this.closeAfter(call)?.endedAt ?? Infinity);
    return hasLeft || (call.reader === 'abandons' && !call.isRead) ? Infinity : call.endedAt;
  }

  /** The `close()` that had to let this call's refresh finish, if there is one. */
  closeAfter(call) {
    const closes = this.#history.ofKind('close').filter(({ session }) => session === call.session);
    const close = closes.find(({ endedAt }) => endedAt > call.beganAt);
    if (!close || close.beganAt < call.answeredAt || !(close.tookMs < PROMPT_CLOSE_MS)) return undefined;
    // A refresh that a caller waits for is no longer background work.
    const mayWait = (other) =>
      other !== call && other.session === call.session && overlaps(other, close.beganAt, close.endedAt);
    return this.#history.callsTo(call.path).some(mayWait) ? undefined : close;
  }

  /** The calls to a URL that may have been at work between two moments. */
  activeCalls(path, from, to) {
    return this.#history.callsTo(path).filter((call) => call.beganAt < to && this.settledAt(call) > from);
  }

  /** The moment by which a response had been offered to the store. */
  storedAt(request) {
    const { caller } = request;
    if (!this.isWorthStoring(request)) return Infinity;
    if (caller.cacheStatus === 'stale') return this.closeAfter(caller)?.endedAt ?? Infinity;
    return caller.answer === request && caller.isRead ? caller.endedAt : Infinity;
  }

  /** The ages, in seconds, that a response may have had when a call was answered. */
  agesOf({ caller }, call) {
    const answeredAt = call.answeredAt ?? call.endedAt;
    const births = this.#history.timesBetween(caller.beganAt, Math.min(this.settledAt(caller), answeredAt));
    return this.#history
      .timesBetween(call.beganAt, answeredAt)
      .flatMap((now) => births.map((then) => now - then));
  }

  /** What, before `call` began, had made a response one that it must not get. */
  outdatedBy(request, call, kinds) {
    const causes = this.#causesAgainst(request).filter(({ kind }) => kinds?.includes(kind) ?? true);
    return causes.find((cause) => cause.endedAt < call.beganAt && this.#binds(cause, call));
  }

  /** The responses that a call may find stored; `undefined` if it may find none. */
  storedFor(call) {
    const requests = this.#history.requestsFor(call.path);
    const isThere = (request) =>
      this.storedAt(request) < call.beganAt && !this.mayBeRemoved(request, call.endedAt);
    if (!requests.some(isThere)) return undefined;
    return requests.filter(
      (request) =>
        request.caller !== call &&
        request.arrivedAt < call.endedAt &&
        this.isStorable(request) &&
        !this.outdatedBy(request, call),
    );
  }

  /** Whether a write or a deletion may have taken a response's entry by this moment. */
  mayBeRemoved({ path, caller }, moment) {
    // Another session's response from before a removal may be written over the entry.
    const rivals = this.activeCalls(path, caller.beganAt, moment).filter(
      ({ session }) => session !== caller.session,
    );
    const from = Math.min(caller.beganAt, ...rivals.map(({ beganAt }) => beganAt));
    return this.#removalsOf(path).some((removal) => overlaps(removal, from, moment));
  }

  /** The calls whose tags a listing must show. */
  taggersOf({ path, beganAt, endedAt }) {
    return this.#history
      .callsTo(path)
      .filter(
        (call) =>
          call.tag !== 'none' &&
          call.isRead &&
          call.endedAt < beganAt &&
          call.answer !== undefined &&
          this.isWorthStoring(call.answer) &&
          !this.mayBeRemoved(call.answer, endedAt) &&
          !this.mayBeReplaced(call, endedAt) &&
          !this.wasContended(path, call.answer.caller.beganAt, endedAt),
      );
  }

  /** Whether another response may have taken the place of a call's by this moment. A 304 only renews it. */
  mayBeReplaced({ answer, path, session }, moment) {
    const { caller } = answer;
    const isEarlier = (other) =>
      (other.caller.session === caller.session ? other.arrivedAt : this.settledAt(other.caller)) <
      caller.beganAt;
    const renews = (other) =>
      other.status === 304 &&
      other.caller.session === session &&
      other.caller.beganAt > this.storedAt(answer);
    const mayReplace = (other) =>
      other.arrivedAt < moment && this.isStorable(other) && !isEarlier(other) && !renews(other);
    return this.#history.requestsFor(path).some((other) => other !== answer && mayReplace(other));
  }

  /** Whether two sessions were at work on a URL at once, so that one may have written over the other's tags. */
  wasContended(path, from, to) {
    return this.activeCalls(path, from, to).some((call) =>
      this.activeCalls(path, call.beganAt, this.settledAt(call)).some(
        ({ session }) => session !== call.session,
      ),
    );
  }

  #removalsOf(path) {
    const calls = this.#history.callsTo(path);
    return this.#history
      .ofKind('write', 'invalidate', 'delete url', 'delete tag')
      .filter((removal) =>
        removal.kind === 'delete tag'
          ? calls.some(({ tag, beganAt }) => tag === removal.tag && beganAt < removal.endedAt)
          : removal.path === path,
      );
  }

  /** The removals and the later responses that outdate a response. */
  #causesAgainst(request) {
    const removals = this.#removalsOf(request.path).filter(
      (removal) =>
        request.arrivedAt < (removal.appliedAt ?? removal.beganAt) &&
        (removal.kind !== 'delete tag' || this.#hadTag(request, removal)),
    );
    // Of two calls that overlap, either may have sent its request first.
    const successors = this.#history
      .requestsFor(request.path)
      .filter(({ caller }) => request.arrivedAt < caller.beganAt)
      .map((later) => {
        const kind = later.caller.cacheStatus === 'stale' ? 'refresh' : 'later response';
        return { ...later.caller, kind, endedAt: this.storedAt(later) };
      })
      // A deletion by tag may stop the later response and spare the earlier.
      .filter(({ beganAt, endedAt }) => {
        const mayStop = (removal) => removal.kind === 'delete tag' && overlaps(removal, beganAt, endedAt);
        return !this.#removalsOf(request.path).some(mayStop);
      });
    return [...removals, ...successors];
  }

  #hadTag(request, { tag, beganAt }) {
    const hasTagged = (call) =>
      call.tag === tag && call.answer === request && call.isRead && call.endedAt < beganAt;
    if (request.caller.tag === tag) return true;
    const { path, caller } = request;
    return this.#history.callsTo(path).some(hasTagged) && !this.wasContended(path, caller.beganAt, beganAt);
  }

  /** Whether the docs promise that a call sees a change, though two sessions share the store. */
  #binds(cause, call) {
    const { path } = call;
    const isInvalidation = cause.kind === 'write' || cause.kind === 'invalidate';
    const isRival = ({ session }) => session !== cause.session;
    // Only an invalidation reaches another session's responses under way.
    if (!isInvalidation && this.activeCalls(path, cause.beganAt, cause.endedAt).some(isRival)) return false;
    if (call.session === cause.session) return true;

    const times = this.#history.timesBetween(call.beganAt, call.endedAt);
    const mayLinger = (earlier) => {
      const settledAt = this.settledAt(earlier);
      if (settledAt > call.beganAt) return true;
      const isRecent = (then) => times.some((now) => Math.abs(now - then) <= MEMORY_MAX_AGE_S);
      return this.#settings.memory && this.#history.timesBetween(earlier.beganAt, settledAt).some(isRecent);
    };
    return !this.activeCalls(path, 0, cause.endedAt).filter(isRival).some(mayLinger);
  }
}
