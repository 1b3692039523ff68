import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { startScript } from './processes.js';

/** The channel's messages from now until the end of the spec. `of` gives those of one type. */
export function listen(world) {
  const all = [];
  const onMessage = (message) => all.push(message);
  subscribe('cached-session', onMessage);
  world.defer(() => unsubscribe('cached-session', onMessage));
  return { all, of: (type) => all.filter((message) => message.type === type) };
}

/** The debug lines in a process's stderr, without their prefix, the origin or the value of a key. */
export function linesIn(stderr, origin) {
  return [...stderr.matchAll(/^CACHED-SESSION \d+: (.*)$/gm)].map(([, line]) =>
    line.replaceAll(origin, '').replace(/ key=[\da-f]{8}$/, ' key'),
  );
}

/** What a script prints under `NODE_DEBUG`. It is given the world's `url` and `cacheDir`. */
export async function debugLines(world, script, NODE_DEBUG = 'cached-session') {
  const input = { url: world.url, cacheDir: world.dir };
  const { status, stderr } = await startScript(script, input, { env: { ...process.env, NODE_DEBUG } }).done;
  if (status !== 0) throw new Error(`The script ended with status ${status}: ${stderr}`);
  return linesIn(stderr, world.url);
}

/** A store whose reads fail with this message. */
export function failingStore(message) {
  const get = () => Promise.reject(Object.assign(new Error(message), { code: 'EIO' }));
  return { get, set: async () => undefined, delete: async () => false, async *entries() {} };
}
