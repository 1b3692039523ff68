// Times one contender.
import { monitorEventLoopDelay } from 'node:perf_hooks';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { bodyFor, urlFor } from '../support/bodies.js';
import { median, quantile } from '../support/figures.js';
import { serve } from '../support/process.js';
import { CONTENDERS } from './contenders.js';

const URL_COUNT = 100;
/** Calls between turns of the event loop, as a server would have. */
const CALLS_PER_TURN = 64;

let setup, read, targets;
let calls = 0;

function targetOf(id) {
  return { url: urlFor(setup.origin, setup.kind, setup.size, id), start: `${id}:`, end: String(id) };
}

async function timedCall(micros) {
  const { url, start, end } = setup.isCold
    ? targetOf(`${process.pid}x${calls++}`)
    : targets[calls++ % URL_COUNT];
  const startedAt = performance.now();
  const text = await read(url);
  micros.push((performance.now() - startedAt) * 1000);
  if (text.length !== setup.size || !text.startsWith(start) || !text.endsWith(end))
    throw new Error(`Wrong body for ${url}`);
}

serve({
  /** Opens the contender, and reads each URL once with its body checked in full. Gives the first call's time. */
  async open(given) {
    setup = given;
    targets = Array.from({ length: URL_COUNT }, (_, id) => targetOf(id));
    setup.urls = targets.map(({ url }) => url);
    read = await CONTENDERS[setup.contender](setup);
    const times = [];
    for (const [id, url] of setup.urls.slice(0, setup.isCold ? 3 : URL_COUNT).entries()) {
      const startedAt = performance.now();
      if ((await read(url)) !== bodyFor(id, setup.size)) throw new Error(`Wrong body for ${url}`);
      times.push(performance.now() - startedAt);
    }
    setup.isTimed = true;
    return times[0] * 1000;
  },

  /** Fills the directory with more entries, without the network. */
  async fill(dir, count) {
    const { CachedResponse, CachedSession } = await import('../../dist/index.js');
    const session = new CachedSession({ cacheDir: dir, memory: false });
    const save = (id) =>
      session.cache.save(
        new CachedResponse({ url: `http://filler.test/${id}`, body: bodyFor(`f${id}`, 1000) }),
      );
    let next = 0;
    const saveMany = async () => {
      while (next < count) if (!(await save(next++))) throw new Error('An entry was not stored');
    };
    await Promise.all(Array.from({ length: 8 }, saveMany));
    await session.close();
  },

  async round(forMs, atOnce) {
    const delay = monitorEventLoopDelay({ resolution: 1 });
    const micros = [];
    delay.enable();
    for (const deadline = performance.now() + forMs; performance.now() < deadline || micros.length === 0;) {
      if (atOnce > 1) await Promise.all(Array.from({ length: atOnce }, () => timedCall(micros)));
      else await timedCall(micros);
      if (micros.length % CALLS_PER_TURN === 0) await nextTurn();
    }
    delay.disable();
    // The histogram counts its own interval of a millisecond.
    const delayMicros = Math.max(0, delay.percentile(99) / 1000 - 1000);
    return { calls: micros.length, median: median(micros), p99: quantile(micros, 0.99), delay: delayMicros };
  },

  close: () => setup?.onClose?.(),
});
