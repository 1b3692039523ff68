import { readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';

/** Past the size at which a body is streamed to and from the store. */
export const LARGE = 9_000_000;

/** A body that starts with `label`. */
export function bodyOf(label, size = LARGE) {
  return String(label).padEnd(size, '.');
}

export function labelOf(body) {
  return body.slice(0, 20).replace(/\.+$/, '');
}

let files = 0;

/** Each way to make a call, as a function that reads its body to the end and gives its label. */
export function waysIn(world) {
  return {
    get: async (session, options) => labelOf((await session.get(world.url, options)).text()),
    stream: async (session, options) => labelOf(await text((await session.stream(world.url, options)).body)),
    fetch: async (session, options) =>
      labelOf(await (await session.fetch(world.url, { cache: options?.cacheMode })).text()),
    download: async (session, options) => {
      const path = join(world.root, `download-${++files}`);
      await session.download(world.url, path, options);
      return labelOf(await readFile(path, 'utf8'));
    },
  };
}
