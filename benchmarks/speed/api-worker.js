// Times one contender on the JSON API: `setup.method` over `setup.urlCount` documents in turn, or over new ones.
import { documentFor, documentUrl, searchFor } from '../support/documents.js';
import { serve } from '../support/process.js';
import { API_CLIENTS } from './api-clients.js';
import { continuously, forEachId, inBatches, timeRound } from './rounds.js';

const FILLS_AT_ONCE = 16;

let setup, client, send;
let calls = 0;

/** A new string for each call, as a service would build it, so that no contender finds it hashed already. */
const urlOf = (id) => documentUrl(setup, setup.method === 'post' ? 'search' : id);
const bodyOf = (id) => (setup.method === 'post' ? searchFor(id) : undefined);

async function checkedCall(id) {
  const result = await send(urlOf(id), bodyOf(id));
  const text = setup.method === 'text' ? result : JSON.stringify(result);
  if (text !== documentFor(id, setup.size)) throw new Error(`${setup.contender}: wrong body for ${id}`);
  return result;
}

async function timedCall(micros) {
  const id = setup.isCold ? setup.urlCount + calls++ : calls++ % setup.urlCount;
  const [url, body] = [urlOf(id), bodyOf(id)];
  const startedAt = performance.now();
  const result = await send(url, body);
  micros.push((performance.now() - startedAt) * 1000);
  const isRight =
    setup.method === 'text'
      ? result.length === setup.size && result.startsWith(`{"id":${id},`)
      : result.id === id;
  if (!isRight) throw new Error(`${setup.contender}: wrong body for ${id}`);
}

async function checkOwnObjects() {
  const [first, second] = [await checkedCall(0), await checkedCall(0)];
  if (first.items[0] === second.items[0]) throw new Error(`${setup.contender} shares its objects`);
}

serve({
  /** Opens the contender and fills it, with each body checked in full. */
  async open(given) {
    setup = { ...given, memoryHits: 0 };
    client = await API_CLIENTS[setup.contender](setup);
    send = client[setup.method];
    await forEachId(setup.urlCount, FILLS_AT_ONCE, checkedCall);
    // A round may be too short to reach each URL, so each has its first hit now.
    if (setup.work === 'hit') await forEachId(setup.urlCount, FILLS_AT_ONCE, checkedCall);
    if (setup.hasOwnObjects) await checkOwnObjects();
    if (setup.isWriter) await client.release?.();
  },

  async round(forMs, atOnce) {
    setup.memoryHits = 0;
    const figures = await timeRound(atOnce > 1 ? continuously : inBatches, timedCall, forMs, atOnce);
    if (setup.isFromMemory && setup.memoryHits !== figures.calls)
      throw new Error(`${setup.contender}: ${setup.memoryHits} of ${figures.calls} calls were memory hits`);
    return { ...figures, memoryHits: setup.memoryHits };
  },

  close: () => client?.close?.(),
});
