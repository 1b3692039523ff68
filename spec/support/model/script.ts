import fc from 'fast-check';

export const TTL_S = 10;
export const STALE_WINDOW_S = 30;
export const MEMORY_MAX_AGE_S = 6;

/** The simplest value of each field. A printed script leaves these out, and shrinking tries them. */
export const DEFAULTS = {
  // Settings
  size: 'small',
  store: 'directory',
  memory: true,
  filter: 'none',
  lifetime: 'ttl',
  staleWhileRevalidate: false,
  staleIfError: false,
  etag: true,
  chunked: false,
  // Steps
  session: 0,
  path: '/a',
  via: 'get',
  mode: 'default',
  tag: 'none',
  change: 'none',
  hold: 'none',
  failure: 'none',
  reader: 'eager',
  pick: 0,
  silentOrigin: false,
  racesNext: false,
};

/** Draws from `[value, weight]` pairs. */
function weighted(...pairs) {
  const toArbitrary = (value) => (value instanceof fc.Arbitrary ? value : fc.constant(value));
  return fc.oneof(...pairs.map(([value, weight]) => ({ arbitrary: toArbitrary(value), weight })));
}

const chance = (percent) => weighted([true, percent], [false, 100 - percent]);
const step = (kind, fields) => fc.record({ kind: fc.constant(kind), ...fields });
const upTo = (maxLength, item) => fc.array(item, { maxLength });

function settingsOf(isLarge) {
  return fc.record({
    size: isLarge ? weighted(['large', 4], ['alternating', 1]) : fc.constant('small'),
    // Without a lower tier a large stream is not stored, and there is nothing to judge.
    store: weighted(['directory', 6], ['DiskStore', 2], ['MemoryStore', 1], ['none', isLarge ? 0 : 1]),
    memory: chance(65),
    filter: weighted(['none', 3], ['headers', 3], ['body', isLarge ? 1 : 6]),
    lifetime: weighted(['ttl', 7], ['max-age', 4], ['permanent', 1]),
    staleWhileRevalidate: chance(isLarge ? 15 : 50),
    staleIfError: chance(40),
    etag: chance(isLarge ? 90 : 65),
    chunked: chance(30),
  });
}

/** Steps come in rounds, since steps drawn one by one seldom overlap on an entry that has expired. */
function roundOf({ size, staleWhileRevalidate }, { isShared, isCalm }) {
  /** A weight for what cuts an overlap short. Calm scripts have none of it, so that theirs run to the end. */
  const upset = (weight) => (isCalm ? 0 : weight);
  const session = weighted([0, 3], [1, isShared ? 2 : 0]);
  const path = weighted(['/a', 10], ['/b', upset(1)]);
  const tag = fc.constantFrom('red', 'blue');
  const racesNext = chance(upset(20));
  const anyHold = weighted(['headers', 2], ['first bytes', 1], ['last bytes', 1]);
  const anyFailure = fc.constantFrom('503', 'reset', 'cut');

  const call = (fields = {}) =>
    step('call', {
      session,
      path,
      via: weighted(['get', 3], ['stream', 2], ['fetch', 2], ['download', 1]),
      mode: weighted(['default', 8], ['reload', 1], ['no-cache', 1]),
      tag: weighted(['none', 2], [tag, 1]),
      // These three are the origin's part. A filter refuses an `unfit` version.
      change: weighted(['none', 10], ['new', 9], ['unfit', upset(1)]),
      hold: weighted(['none', 12], [anyHold, upset(1)]),
      failure: weighted(['none', 6], [anyFailure, upset(1)]),
      reader: weighted(['eager', 8], ['late', upset(1)], ['abandons', upset(1)]),
      racesNext,
      ...fields,
    }).map((drawn) => ({
      ...drawn,
      tag: drawn.via === 'fetch' ? 'none' : drawn.tag,
      reader: drawn.via === 'get' || drawn.via === 'download' ? 'eager' : drawn.reader,
    }));
  const read = call({ mode: fc.constant('default') });
  const reload = call({ mode: weighted(['reload', 3], ['no-cache', 1]) });
  const failing = call({ failure: anyFailure });
  const removal = weighted(
    [step('write', { session, path, racesNext }), 3],
    [step('invalidate', { session, path, racesNext }), 1],
    [step('delete url', { session, path, racesNext }), 2],
    [step('delete tag', { session, tag, racesNext }), 3],
  );
  const expiry = step('clock', { seconds: weighted([TTL_S, 1], [TTL_S + 2, 4], [60, 1]) });
  // All are even, so that no entry is exactly as far in the future as is allowed.
  const clock = step('clock', { seconds: fc.constantFrom(2, 8, 12, 60, -2, -8, -12, -600) });
  const release = step('release', { pick: fc.nat(3), racesNext });
  const abort = step('abort', { pick: fc.nat(3), racesNext });
  const resume = step('resume', { pick: fc.nat(3), racesNext });
  // A silent origin can cost two seconds.
  const close = step('close', { session, silentOrigin: chance(3), racesNext });
  const any = weighted(
    [call(), 6],
    [removal, 3],
    [clock, 3],
    [release, 2],
    [abort, 1],
    [resume, 1],
    [close, 1],
  );

  // A body's size matters most where a stream meets a call that buffers.
  const streamed = weighted(['stream', 2], ['fetch', 2], ['download', 1]);
  const leaderVia = weighted([streamed, size === 'small' ? 2 : 8], ['get', 1]);
  const leader = (change) => call({ hold: anyHold, via: leaderVia, change });
  const waiter = call({
    mode: fc.constant('default'),
    via: weighted(['get', size === 'small' ? 3 : 8], [streamed, 2]),
  });
  const meanwhile = upTo(
    upset(2),
    weighted(
      [removal, 3],
      [abort, 3],
      [clock, 1],
      [close, 1],
      [read, 2],
      [fc.tuple(expiry, read), 3],
      [call({ hold: anyHold }), 2],
    ),
  );
  const outdating = weighted([expiry, 8], [removal, 1], [[], 1]);
  const releases = fc.array(release, { minLength: 1, maxLength: 2 });
  const mostlyNew = weighted(['new', 3], ['none', 1]);
  const mostlyUnchanged = weighted(['new', 1], ['none', 4]);

  const sharing = [
    outdating,
    leader(mostlyUnchanged),
    waiter,
    upTo(1, waiter),
    meanwhile,
    releases,
    upTo(1, read),
  ];
  const overtaking = [
    outdating,
    leader(mostlyNew),
    weighted([reload, 3], [removal, 1]),
    meanwhile,
    releases,
    read,
  ];
  const refreshing = [
    expiry,
    call({ change: mostlyNew, hold: weighted(['none', 2], [anyHold, 1]) }),
    close,
    read,
  ];
  // The clock then says that the stored response is the later one.
  const correcting = [
    step('clock', { seconds: fc.constantFrom(-2, -8) }),
    call({ hold: anyHold, mode: fc.constantFrom('default', 'reload', 'no-cache') }),
    step('clock', { seconds: fc.constantFrom(2, 8) }),
    releases,
    read,
  ];
  return weighted(
    [fc.tuple(...sharing), size === 'small' ? 4 : 12],
    [fc.tuple(...overtaking), size === 'small' ? 4 : 8],
    [fc.tuple(...refreshing), staleWhileRevalidate ? 8 : 1],
    [fc.tuple(expiry, failing, read), upset(3)],
    [fc.tuple(weighted([removal, 1], [clock, 1]), read), 2],
    [fc.tuple(...correcting), size === 'small' ? 2 : 0],
    [upTo(5, any), upset(4)],
  );
}

/** Settings, and steps to play under them. */
export function scriptOf({ isLarge }) {
  const first = { kind: 'call', ...pickDefaults('session path via mode tag change hold failure reader') };
  const traits = fc.record({ isShared: chance(isLarge ? 15 : 30), isCalm: chance(isLarge ? 60 : 30) });
  return fc.tuple(settingsOf(isLarge), traits).chain(([settings, { isShared, isCalm }]) => {
    const round = roundOf(settings, { isShared: isShared && settings.store !== 'none', isCalm });
    const rounds = fc.array(round, { minLength: 2, maxLength: isLarge ? 2 : 5 });
    return fc.tuple(chance(85), rounds).map(([isWarm, drawn]) => ({
      settings,
      steps: [...(isWarm ? [first] : []), ...drawn.flat(Infinity)],
    }));
  });
}

function pickDefaults(names) {
  return Object.fromEntries(names.split(' ').map((name) => [name, DEFAULTS[name]]));
}

function printFields(fields) {
  const unusual = Object.entries(fields).filter(([name, value]) => value !== DEFAULTS[name]);
  return unusual.map(([name, value]) => `${name}: ${value}`).join(', ');
}

export function printStep({ kind, via, path, ...fields }) {
  const [action, details] = [[via ?? kind, path].filter(Boolean).join(' '), printFields(fields)];
  return details ? `${action} (${details})` : action;
}

export function printSettings(settings) {
  return printFields(settings) || 'the defaults';
}
