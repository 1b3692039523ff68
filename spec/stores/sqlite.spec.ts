import { randomBytes } from 'node:crypto';
import {
  cpSync,
  existsSync,
  lstatSync,
  mkdirSync,
  rmSync,
  statSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { SqliteStore } from '../../lib/sqlite.js';
import { DIST, startPlain } from '../support/intercepting.js';
import { listOf } from '../support/map-store.js';
import { describeSqlite, HAS_SQLITE } from '../support/sqlite.js';
import { outcome, times } from '../support/world.js';
import { itKeepsTheStoreContract, keyOf, recordOf } from './contract.js';

describe('cached-session/sqlite', () => {
  it('is imported in silence', async () => {
    const source = `await import('${pathToFileURL(DIST)}sqlite.js')`;
    const ended = await startPlain(['--input-type=module', '--eval', source]).done;
    expect(ended).to.include({ status: 0, stdout: '', stderr: '' });
  });

  it('refuses bad options, and names them', () => {
    for (const [options, message] of [
      ['cache.sqlite', 'Invalid options for SqliteStore'],
      [{}, 'Invalid `path`: got undefined'],
      [{ path: 'a\0b' }, 'expected the path of a file'],
      [{ path: 'folder/' }, 'expected the path of a file'],
      [{ path: 'a', maxsize: 1e9 }, 'Did you mean `maxSize`?'],
      [{ path: 'a', maxSize: 'large' }, 'Invalid `maxSize`'],
      [{ path: 'a', maxSize: '1MB' }, "'10MB' or more"],
    ])
      expect(() => new SqliteStore(options)).to.throw(message);
  });

  if (!HAS_SQLITE) {
    it('names the version of Node that it needs', () => {
      expect(() => new SqliteStore({ path: 'cache.sqlite' })).to.throw(
        new RegExp(`Node 22\\.16.*This is Node ${process.versions.node}`),
      );
    });
  }
});

describeSqlite('a SqliteStore, as any store', (world) => itKeepsTheStoreContract(world, () => world.store()));

describeSqlite('a SqliteStore', (world) => {
  it('serves a later session from one private file', async () => {
    const first = world.open();
    await first.get(world.url);
    const modes = [world.dir, ...world.files().map((name) => join(world.dir, name))].map(
      (path) => statSync(path).mode & 0o777,
    );
    expect(modes).to.eql([0o700, 0o600, 0o600, 0o600]);
    await first.close();
    expect(world.files()).to.eql(['cache.sqlite']);
    const { source, cacheStatus } = await world.open().get(world.url);
    expect([source, cacheStatus, world.faults]).to.eql(['sqlite', 'hit', []]);
  });

  it('creates nothing for a read, a deletion or a request that is never stored', async () => {
    const session = world.open();
    await session.post(world.url);
    await session.get(world.url, { cacheMode: 'only-if-cached' });
    const { cache } = session;
    const results = [
      (await cache.info()).exists,
      await cache.clear(),
      await cache.prune(),
      await cache.verify(),
    ];
    expect(results).to.eql([false, 0, 0, { checked: 0, removed: 0 }]);
    expect([existsSync(world.dir), world.faults]).to.eql([false, []]);
  });

  it('changes no byte, and makes no other file, for a session that only reads', async () => {
    world.serve(({ path }) => (path === '/large' ? Buffer.alloc(9e6) : 'small'));
    const writer = world.open();
    for (const path of ['/small', '/large']) await writer.get(world.url + path);
    await writer.close();
    const before = world.bytes();
    const reader = world.open({ readOnly: true });
    for (const path of ['/small', '/large'])
      expect((await reader.get(world.url + path)).source).to.equal('sqlite');
    expect(await reader.cache.verify()).to.eql({ checked: 2, removed: 0 });
    expect(world.files()).to.eql(['cache.sqlite']);
    await reader.close();
    expect(world.bytes().equals(before)).to.equal(true);
  });

  it('keeps namespaces apart', async () => {
    const [one, two] = ['one', "two'; DROP TABLE records; --"].map((namespace) => world.open({ namespace }));
    for (const session of [one, two]) await session.get(world.url);
    expect(await one.cache.clear()).to.equal(1);
    expect([await outcome(one.get(world.url)), await outcome(two.get(world.url))]).to.eql([
      'miss:3',
      'hit:2',
    ]);
  });

  it('keeps any text in a key or a head, short or long', async () => {
    const store = world.store();
    const texts = [
      "'); DROP TABLE records; --",
      '?1 :a %_',
      '\ud800',
      'a\0b',
      '日本\n🙂',
      'é'.repeat(5000),
      '123',
    ];
    const records = texts.map((meta) => recordOf('', { meta, namespace: meta }));
    const keys = texts.map((text, index) => (/[\0\ud800]/.test(text) ? keyOf(index) : text));
    await times(keys.length, (index) => store.set(keys[index], records[index]));
    expect(await listOf(store.entries())).to.have.deep.members(
      keys.map((key, index) => [key, records[index]]),
    );
  });

  it('takes a path as the name of a file, whatever SQLite would make of it', async () => {
    const names = [':memory:', 'file:a.db?mode=memory', 'a?b', 'a#b', '100%25 é', "it's"];
    mkdirSync(world.dir);
    const before = process.cwd();
    world.defer(() => process.chdir(before));
    process.chdir(world.dir);
    for (const path of names) {
      const store = world.store({ path });
      await store.set('key', recordOf(path));
      await store.close();
      expect(String((await world.store({ path: pathToFileURL(path) }).get('key')).body)).to.equal(path);
    }
    expect(world.files()).to.eql(names.sort());
  });

  it('takes an empty file, also through a link', async () => {
    mkdirSync(world.dir);
    writeFileSync(join(world.root, 'real'), '');
    symlinkSync(join(world.root, 'real'), world.path);
    const session = world.open();
    expect((await session.cache.info()).exists).to.equal(false);
    expect([await outcome(session.get(world.url)), await outcome(session.get(world.url))]).to.eql([
      'miss:1',
      'hit:1',
    ]);
    expect([lstatSync(world.path).isSymbolicLink(), world.faults]).to.eql([true, []]);
  });

  it('starts a new file when its own is deleted, beside a store that still has the old one open', async () => {
    const [one, two] = [world.open(), world.open()];
    for (const session of [one, two]) await session.get(`${world.url}/old`);
    rmSync(world.path);
    await one.get(`${world.url}/a`);
    await two.get(`${world.url}/b`);
    await Promise.all([one.close(), two.close()]);
    const urls = (await listOf(world.open().cache.entries())).map(({ url }) => url.slice(-2));
    expect([urls, world.files(), world.faults]).to.eql([['/a', '/b'], ['cache.sqlite'], []]);
  });

  it('opens a copy of a file that was in use', async () => {
    const session = world.open();
    await session.get(world.url);
    await session.cache.prune();
    const path = join(world.root, 'copy');
    await startPlain(['--eval', 'fs.copyFileSync(...process.argv.slice(1))', world.path, path]).done;
    expect(await outcome(world.open({ path }).get(world.url))).to.equal('hit:1');
  });

  it('lists each key once while its records are rewritten', async () => {
    const store = world.store();
    await times(100, (index) => store.set(keyOf(index), recordOf('')));
    let count = 0;
    for await (const [key] of store.heads()) if (++count < 200) await store.set(key, recordOf('new'));
    expect(count).to.equal(100);
  });

  it('lets the event loop turn during many writes at once', async () => {
    const store = world.store();
    const record = recordOf(randomBytes(100_000));
    let [done, doneAtTurn] = [0, undefined];
    setImmediate(() => (doneAtTurn = done));
    await times(300, (index) => store.set(keyOf(index), record).then(() => done++));
    expect(doneAtTurn).to.be.below(150);
  });

  it("runs a subclass's get and set", async () => {
    const calls = [];
    class Logged extends SqliteStore {
      get = (key) => (calls.push('get'), super.get(key));
      set = (key, record) => (calls.push('set'), super.set(key, record));
    }
    const session = world.session({ store: new Logged({ path: world.path }), memory: false });
    await session.get(world.url);
    expect(calls.splice(0)).to.include('set');
    expect([await outcome(session.get(world.url)), calls]).to.eql(['hit:1', ['get']]);
  });
});

describeSqlite('a SQLite file of schema 1', (world) => {
  it('gives the hits that it gave when it was written, and verifies whole', async () => {
    const { CALLS, SITE, WRITTEN_AT } = await import('../fixtures/calls-sqlite-1.js');
    cpSync(new URL('../fixtures/format-sqlite-1', import.meta.url), world.dir, { recursive: true });
    world.now = WRITTEN_AT + 1000;
    for (const { url, session, body, isInvalidated } of CALLS) {
      const response = await world.open({ ...session, cacheMode: 'only-if-cached' }).get(SITE + url);
      if (isInvalidated) expect(response.cacheReason).to.contain('invalidated');
      else expect(response.cacheStatus === 'hit' && response.text() === body, url).to.equal(true);
    }
    expect([await world.open().cache.verify(), world.faults]).to.eql([
      { checked: CALLS.length - 1, removed: 0 },
      [],
    ]);
  });

  it('has the schema that a new file has', async () => {
    await world.open().get(world.url);
    const path = join(world.root, 'fixture');
    cpSync(new URL('../fixtures/format-sqlite-1/cache.sqlite', import.meta.url), path);
    const schemaOf = (any) => world.connect(any).prepare('SELECT sql FROM sqlite_schema ORDER BY name').all();
    expect(schemaOf(world.path)).to.eql(schemaOf(path));
  });
});
