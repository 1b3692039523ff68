import { NetworkError } from '../../../lib/index.js';
import { Knowledge } from './knowledge.js';
import { STALE_WINDOW_S, TTL_S } from './script.js';

/** How far in the future an entry may have been received and still be fresh. */
const SKEW_S = 5;

const isAnswered = (call) => call.status === 200 && call.answer !== undefined;
const isFromCache = (call) => call.cacheStatus === 'hit' || call.cacheStatus === 'stale';
const got = ({ cacheStatus, answer, error }) =>
  answer ? `${cacheStatus} from #${answer.number}` : `${error?.name}: ${error?.message}`;

function isYoungerThan(seconds, { lifetime }) {
  return (age) => lifetime === 'permanent' || (age >= -SKEW_S && age < seconds);
}

/** Whether something is stored for a call, and whatever that is, its age passes `test`. */
function surelyFinds(call, known, test) {
  return known.storedFor(call)?.every((request) => known.agesOf(request, call).every(test)) ?? false;
}

/** No call may get a response that one of these kinds of cause has outdated. */
function notAfter(...kinds) {
  return {
    appliesTo: (call, known, history) =>
      isAnswered(call) &&
      history.requestsFor(call.path).some((request) => known.outdatedBy(request, call, kinds)),
    check(call, known) {
      const cause = known.outdatedBy(call.answer, call, kinds);
      return cause && `got ${got(call)}, which the ${cause.kind} of step ${cause.index} had outdated`;
    },
  };
}

/**
 * Each judges the operations of one `kind` (calls, by default) that it `appliesTo`.
 * `check` gives what is wrong, if anything.
 */
export const INVARIANTS = {
  'a body is whole, and is what the origin gave for that URL': {
    appliesTo: (call) => call.status !== undefined,
    check({ answer, path, status, wrongFrom, isRead }) {
      if (answer?.path !== path) return `got a ${status} that the origin never gave for ${path}`;
      if (status !== (answer.status === 304 ? 200 : answer.status)) return `got status ${status}`;
      if (isRead && answer.failure === 'cut') return 'read to its end a body that was cut';
      return wrongFrom !== undefined && `got a body that differs from byte ${wrongFrom} on`;
    },
  },

  'a call fails only if the script made it fail': {
    appliesTo: (call) => call.error !== undefined,
    check(call, known, history) {
      const { error, signal } = call;
      if (signal.aborted && error === signal.reason) return undefined;
      const isCause = ({ failure, arrivedAt, caller }) =>
        (failure === 'reset' || failure === 'cut') &&
        caller.session === call.session &&
        arrivedAt < call.endedAt &&
        known.settledAt(caller) > call.beganAt;
      const isNetworkError = (call.via === 'fetch' ? error.cause : error) instanceof NetworkError;
      const isScripted = isNetworkError && history.requestsFor(call.path).some(isCause);
      return !isScripted && `failed with ${error.name}: ${error.message}`;
    },
  },

  'nothing outlives a write or a deletion': notAfter('write', 'invalidate', 'delete url', 'delete tag'),

  'the response to the later request wins': notAfter('later response'),

  'a refresh is stored by the time that close() resolves': notAfter('refresh'),

  'a stale answer starts a refresh': {
    appliesTo: (call, known) =>
      call.cacheStatus === 'stale' &&
      known.closeAfter(call) !== undefined &&
      known.activeCalls(call.path, call.beganAt, known.closeAfter(call).endedAt).length === 1,
    check: (call) => call.requests.length === 0 && `got ${got(call)}, and sent no request`,
  },

  'reload and no-cache ask the origin': {
    appliesTo: (call, known, { settings }) =>
      isAnswered(call) &&
      call.mode !== 'default' &&
      !(call.mode === 'no-cache' && call.cacheStatus === 'stale' && settings.staleIfError),
    check: (call) =>
      call.answer.arrivedAt < call.beganAt && `got ${got(call)}, which was sent before it began`,
  },

  'a failure, or what the filter refuses, is not stored': {
    appliesTo: (call, known) => call.answer !== undefined && !known.isStorable(call.answer),
    check: (call, known) =>
      (isFromCache(call) || known.settledAt(call.answer.caller) < call.beganAt) && `got ${got(call)}`,
  },

  'a hit is fresh, and not from the future': {
    appliesTo: (call, known) =>
      isAnswered(call) &&
      call.cacheStatus !== 'stale' &&
      (call.cacheStatus === 'hit' || known.settledAt(call.answer.caller) < call.beganAt),
    check(call, known, { settings }) {
      const ages = known.agesOf(call.answer, call);
      return (
        !ages.some(isYoungerThan(TTL_S, settings)) &&
        `got ${got(call)} at an age of ${[...new Set(ages)].join(' or ')} s`
      );
    },
  },

  'a stale answer is within its window': {
    appliesTo: (call) => isAnswered(call) && call.cacheStatus === 'stale',
    check(call, known, history) {
      const { staleWhileRevalidate, staleIfError, lifetime } = history.settings;
      const hasFailed = ({ failure, arrivedAt, caller }) =>
        failure !== 'none' && arrivedAt < call.endedAt && known.settledAt(caller) > call.beganAt;
      const isAllowed =
        (staleWhileRevalidate && call.mode === 'default') ||
        (staleIfError && history.requestsFor(call.path).some(hasFailed));
      if (!isAllowed) return `got ${got(call)}, which no option allows`;
      const age = Math.min(...known.agesOf(call.answer, call));
      return (
        lifetime !== 'permanent' && age >= TTL_S + STALE_WINDOW_S && `got ${got(call)} at an age of ${age} s`
      );
    },
  },

  'a fresh entry is a hit, with no request': {
    appliesTo: (call, known, { settings }) =>
      call.mode === 'default' &&
      !call.signal.aborted &&
      surelyFinds(call, known, isYoungerThan(TTL_S, settings)),
    check: (call) =>
      (call.cacheStatus !== 'hit' || call.requests.length > 0) &&
      `got ${got(call)}, and sent ${call.requests.length} requests`,
  },

  'staleWhileRevalidate answers from the cache': {
    appliesTo: (call, known, { settings }) =>
      settings.staleWhileRevalidate &&
      call.mode === 'default' &&
      !call.signal.aborted &&
      surelyFinds(call, known, isYoungerThan(TTL_S + STALE_WINDOW_S, settings)),
    check: (call) => !isFromCache(call) && `got ${got(call)}`,
  },

  'staleIfError covers a failure': {
    appliesTo: (call, known, { settings }) =>
      settings.staleIfError &&
      call.mode !== 'reload' &&
      !call.signal.aborted &&
      // A stream that has begun can't be taken back.
      call.requests.some(({ failure }) => failure !== 'none' && (failure !== 'cut' || call.via === 'get')) &&
      surelyFinds(call, known, isYoungerThan(TTL_S + STALE_WINDOW_S, settings)),
    check: (call) => call.status !== 200 && `got ${got(call)}`,
  },

  "a call's tags are on the entry that answered it": {
    kind: 'list',
    appliesTo: (listing, known) => known.taggersOf(listing).length > 0,
    check(listing, known) {
      const tags = listing.entries.map((entry) => entry.tags);
      const call = known.taggersOf(listing).find(({ tag }) => tags.length !== 1 || !tags[0].includes(tag));
      return call && `has the tags ${JSON.stringify(tags)}, though step ${call.index} got ${got(call)}`;
    },
  },
};

function nameOf({ index, after, kind }) {
  if (kind === 'list') return `the listing after step ${after}`;
  return index === undefined ? `the last ${kind}` : `step ${index}`;
}

/** The violations in a history, and the names of the invariants that it put to the test. */
export function judge(history) {
  const violations = [];
  const tested = new Set();
  for (const operation of history.hung) {
    violations.push({ invariant: 'nothing hangs', detail: `${nameOf(operation)} never ended` });
  }
  if (violations.length > 0) return { violations, tested };

  const errors = history.operations
    .filter(({ kind, error }) => kind !== 'call' && error)
    .map(({ error }) => error);
  for (const error of [...errors, ...history.cacheErrors]) {
    violations.push({ invariant: 'the cache has no fault', detail: `${error.code}: ${error.message}` });
  }
  const known = new Knowledge(history);
  for (const [invariant, { kind = 'call', appliesTo, check }] of Object.entries(INVARIANTS)) {
    for (const operation of history.ofKind(kind).filter((each) => appliesTo(each, known, history))) {
      tested.add(invariant);
      const wrong = check(operation, known, history);
      if (wrong) violations.push({ invariant, detail: `${nameOf(operation)} ${wrong}` });
    }
  }
  return { violations, tested };
}
