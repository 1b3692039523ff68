// Times one contender as a service would use it: reads and a few writes, over URLs of Zipf popularity.
import { documentFor, documentUrl } from '../support/documents.js';
import { serve } from '../support/process.js';
import { seededRandom, zipf } from '../support/random.js';
import { API_CLIENTS, openSession } from './api-clients.js';
import { continuously, forEachId, timeRound } from './rounds.js';

const WRITE_SHARE = 0.02;
const [SAMPLE_BYTES, SAMPLE_URLS] = [1e6, 1000];

const random = seededRandom(1);
/** The newest version of each document that a finished write has given. */
const written = new Map();
let setup, client, nextId, counts;

async function timedCall(micros) {
  const [id, isWrite] = [nextId(), random() < WRITE_SHARE];
  const url = documentUrl(setup, id);
  const leastVersion = written.get(id) ?? 0;
  const startedAt = performance.now();
  const document = await (isWrite ? client.put(url, { note: `changed at ${startedAt}` }) : client.json(url));
  micros.push((performance.now() - startedAt) * 1000);
  if (document.id !== id) throw new Error(`${setup.contender}: wrong body for ${id}`);
  if (document.version < leastVersion) counts.outdated++;
  if (!isWrite) return;
  counts.writes++;
  written.set(id, Math.max(document.version, written.get(id) ?? 0));
}

async function fill(id) {
  if ((await client.text(documentUrl(setup, id))) !== documentFor(id, setup.size))
    throw new Error(`${setup.contender}: wrong body for ${id}`);
}

serve({
  /** The writer stores every URL. The process that is timed starts with an empty memory. */
  async open(given) {
    setup = { ...given, memoryHits: 0 };
    client = await API_CLIENTS[setup.contender](setup);
    nextId = zipf(setup.urlCount, random);
    if (!setup.isWriter) return;
    await forEachId(setup.urlCount, 16, fill);
    await client.release?.();
  },

  async round(forMs, atOnce) {
    const isFirst = counts === undefined;
    counts = { writes: 0, outdated: 0 };
    setup.memoryHits = 0;
    // The round that warms up is longer, to fill the memory tier.
    const figures = await timeRound(continuously, timedCall, isFirst ? 3 * forMs : forMs, atOnce);
    return { ...figures, ...counts, memoryHits: setup.memoryHits };
  },

  /** How much of `memory.maxSize` one of these entries takes, found by overfilling a small memory tier. */
  async bytesInMemory(given) {
    const session = await openSession({ options: { disk: false, memory: { maxSize: SAMPLE_BYTES } } });
    await forEachId(SAMPLE_URLS, 16, async (id) => {
      for (let read = 0; read < 2; read++) (await session.get(documentUrl(given, id))).json();
    });
    const { entries } = await session.cache.info();
    await session.close();
    return SAMPLE_BYTES / entries;
  },

  close: () => client?.close?.(),
});
