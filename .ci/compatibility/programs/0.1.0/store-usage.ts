import assert from 'node:assert/strict';
import { buffer } from 'node:stream/consumers';
import { CachedSession, type Store } from 'cached-session';
import { collect, equal, ORIGIN } from './support.js';

/** A store whose `get` and `set` overrides can be told to find nothing, and to keep nothing. */
export interface Switchable extends Store {
  isHiding: boolean;
  isRefusing: boolean;
}

/** The user of a store. The package doesn't export this type, so a subclass has to spell it out. */
export interface User {
  readonly clock: () => number;
  readonly onEvent: Parameters<Store['attach']>[0]['onEvent'];
}

/** Does through a session all that makes it call its store, and asserts that the overrides take effect. */
export async function useStore(store: Switchable): Promise<void> {
  const { name } = store.constructor;
  await using session = new CachedSession({ baseUrl: ORIGIN, store, memory: false });
  session.on('cacheError', (error) => {
    console.error(error);
    process.exitCode = 1;
  });
  const statusOf = async (path: string) => (await session.get(path)).cacheStatus;

  const miss = await session.get('/plain');
  const hit = await session.get('/plain');
  equal([hit.cacheStatus, hit.source, hit.text()], ['hit', store.name, miss.text()]);

  store.isHiding = true;
  assert.equal(await statusOf('/plain'), 'miss', `${name}.get() takes effect`);
  store.isHiding = false;
  store.isRefusing = true;
  await session.get('/refused');
  store.isRefusing = false;
  assert.equal(await statusOf('/refused'), 'miss', `${name}.set() takes effect`);

  await session.post('/plain');
  assert.equal(await statusOf('/plain'), 'miss', `${name} invalidates`);
  await session.get('/etag');
  equal((await session.get('/etag', { cacheMode: 'no-cache' })).cacheStatus, 'revalidated');
  const large = await buffer((await session.stream('/large')).body);
  assert.ok((await session.get('/large')).body.equals(large), `${name} keeps a large stream`);

  const { exists, entries } = await session.cache.info();
  equal([exists, entries], [true, 4]);
  equal(await session.cache.delete({ url: '/large' }), 1);
  equal((await collect(store.entries())).filter(([key]) => !key.startsWith('epoch-')).length, 3);

  await using withMemory = new CachedSession({ baseUrl: ORIGIN, store });
  await withMemory.get('/plain');
  equal((await withMemory.get('/plain')).source, 'memory');
}

/** A session calls `repair` only for damage. */
export async function repairOne(store: Store): Promise<void> {
  const [[key, { group }]] = await collect(store.heads());
  await store.delete(key);
  await store.repair(key);
  equal((await store.lookup(key, group)).record, undefined);
  await store.close();
}
