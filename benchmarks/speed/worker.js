// Times one contender on text bodies.
import { bodyFor, urlFor } from '../support/bodies.js';
import { serve } from '../support/process.js';
import { CONTENDERS } from './contenders.js';
import { forEachId, inBatches, timeRound } from './rounds.js';

let setup, read, targets;
let calls = 0;

function targetOf(id) {
  return { url: urlFor(setup.origin, setup.kind, setup.size, id), start: `${id}:`, end: String(id) };
}

async function timedCall(micros) {
  const { url, start, end } = setup.isCold
    ? targetOf(`${process.pid}x${calls++}`)
    : targets[calls++ % setup.urlCount];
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
    targets = Array.from({ length: setup.urlCount }, (_, id) => targetOf(id));
    setup.urls = targets.map(({ url }) => url);
    read = await CONTENDERS[setup.contender](setup);
    const times = [];
    for (const [id, url] of setup.urls.slice(0, setup.isCold ? 3 : setup.urlCount).entries()) {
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
    await forEachId(count, 8, async (id) => {
      if (!(await save(id))) throw new Error('An entry was not stored');
    });
    await session.close();
  },

  round: (forMs, atOnce) => timeRound(inBatches, timedCall, forMs, atOnce),

  close: () => setup?.onClose?.(),
});
