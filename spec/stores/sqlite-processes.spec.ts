import { once } from 'node:events';
import { chmodSync, cpSync, mkdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect } from 'chai';
import { describeSqlite } from '../support/sqlite.js';
import { gate, outcome, times, until } from '../support/world.js';

describeSqlite('a SQLite file that processes share', (world) => {
  it('is created by several at once, and is one whole file after they exit without closing', async () => {
    const { open, opened } = gate();
    world.serve(async ({ path, number }) => {
      if (number === 4) open();
      await opened;
      return path;
    });
    const write = async ({ session, faults, url, name }) => {
      await session.get(url, { ttl: 0 });
      for (let index = 0; index < 20; index++) await session.get(`${url}/${name}/${index}`);
      return faults;
    };
    expect(await times(4, (name) => world.run(write, { name }))).to.eql([[], [], [], []]);
    expect(world.files()).to.eql(['cache.sqlite']);
    expect((await world.open().cache.info()).entries).to.equal(80);
  });

  it('keeps what a killed process had stored, and frees the body that it was writing', async () => {
    const { child, done } = world.start(async ({ session, store, url }) => {
      await session.get(url);
      async function* body() {
        yield Buffer.alloc(2e6);
        process.kill(process.pid, 'SIGKILL');
      }
      await store.setStream('key', body(), () => {}, undefined);
    });
    await done;
    expect([child.signalCode, world.files().length]).to.eql(['SIGKILL', 3]);
    const session = world.open();
    expect([await outcome(session.get(world.url)), world.count('chunks')]).to.eql(['hit:1', 7]);
    await session.cache.prune();
    await session.close();
    expect([world.files(), statSync(world.path).size < 200_000]).to.eql([['cache.sqlite'], true]);
  });

  it("shows another's invalidation of a path, to the memory tier once its maxAge has passed", async () => {
    const url = `${world.url}/items?page=1`;
    const [plain, remembering] = [world.open(), world.open({ memory: { maxAge: 10 } })];
    await remembering.get(url);
    await world.run(async ({ session, url }) => (await session.put(`${url}/items/1`)).status);
    expect([await plain.cache.has(url), await outcome(remembering.get(url))]).to.eql([false, 'hit:1']);
    world.tick(11);
    expect(await outcome(remembering.get(url))).to.equal('miss:3');
  });

  it("doesn't keep a first response that another's write overtook", async () => {
    const { open, opened } = gate();
    world.serve(async ({ method, number }) => (method === 'GET' && (await opened), String(number)));
    const session = world.open();
    const early = session.get(world.url);
    await until(() => world.origin.count === 1);
    await world.run(async ({ session, url }) => (await session.put(url)).status);
    open();
    expect([await outcome(early), await outcome(session.get(world.url))]).to.eql(['miss:1', 'miss:3']);
  });

  it("keeps a new file's WAL from a process that read the deleted file a moment too late", async () => {
    const first = world.open();
    await first.get(`${world.url}/old`);
    await first.close();
    const session = world.open();
    world.serve(async ({ path }) => {
      if (path !== '/replace') return path;
      rmSync(world.path);
      await session.get(`${world.url}/a`);
      await session.cache.prune();
      await session.cache.invalidate(`${world.url}/a`);
      return path;
    });
    await world.run(async ({ session, url }) => {
      // No time passes, as if the file had been replaced between the look at its path and the read.
      process.uptime = () => 1;
      await session.cache.has(url);
      await (await fetch(`${url}/replace`)).text();
      await session.cache.has(url);
      return session.close().then(() => true);
    });
    expect(await world.run(({ session, url }) => session.cache.has(`${url}/a`))).to.equal(false);
  });

  it('serves hits while it is locked, and writes once the lock goes', async () => {
    const [store, other] = [world.store(), `${world.url}/other`];
    const session = world.session({ store, memory: false });
    await session.get(world.url);
    const locker = world.connect();
    locker.exec('BEGIN IMMEDIATE');
    let isDone = false;
    const write = store.invalidate('group', '').then(() => (isDone = true));
    await nextTurn();
    expect([await outcome(session.get(world.url)), isDone]).to.eql(['hit:1', false]);
    locker.exec('COMMIT');
    await write;
    await session.get(other);
    expect([await outcome(session.get(other)), world.faults]).to.eql(['hit:2', []]);
  });

  it('gives up on a lock that stays, and still answers', async () => {
    const session = world.open();
    await session.get(world.url);
    const locker = world.connect();
    locker.exec('BEGIN IMMEDIATE');
    const get = () => outcome(session.get(`${world.url}/other`));
    expect([await get(), await get(), world.codes()]).to.eql(['miss:2', 'miss:3', ['EBUSY', 'EBUSY']]);
    locker.exec('COMMIT');
    expect([await get(), await get(), world.codes()]).to.eql(['miss:4', 'hit:4', []]);
  });
});

describeSqlite('a SQLite file that a process may not write', (world) => {
  /** Modes don't stop root, so it becomes nobody. It asks for `/a`, and then for the path that it is sent. */
  const read = async ({ session, faults, url }) => {
    const { once } = await import('node:events');
    await session.get(url, { ttl: 0 });
    if (process.getuid() === 0) process.setuid(65534);
    const first = (await session.get(`${url}/a`)).cacheStatus;
    await session.get(`${url}/ready`, { ttl: 0 });
    const [path] = await once(process.stdin, 'data');
    const second = (await session.get(url + path)).cacheStatus;
    await session.close();
    return [first, second, faults];
  };
  const readWith = async (next, meanwhile = () => {}) => {
    const ready = gate();
    world.serve(({ path }) => (path === '/ready' && ready.open(), path));
    const { child, done } = world.start(read);
    await Promise.race([ready.opened, once(child, 'exit')]);
    await meanwhile();
    child.stdin.end(next);
    const { stdout, stderr } = await done;
    expect(stderr).to.equal('');
    return JSON.parse(stdout);
  };
  const protect = (fileMode, dirMode) => {
    for (const name of world.files()) chmodSync(join(world.dir, name), fileMode);
    chmodSync(world.root, 0o755);
    chmodSync(world.dir, dirMode);
    world.defer(() => chmodSync(world.dir, 0o700));
  };

  /** Copies the named parts of a file that is in use. */
  const copyInUse = async (suffixes) => {
    const path = join(world.root, 'source');
    const session = world.open({ path });
    await session.get(`${world.url}/a`);
    if (!suffixes.includes('-shm')) await session.cache.prune();
    mkdirSync(world.dir);
    for (const suffix of suffixes) cpSync(path + suffix, world.path + suffix);
  };
  const closed = async () => {
    const session = world.open();
    await session.get(`${world.url}/a`);
    await session.close();
  };

  for (const [title, make, fileMode, dirMode] of [
    ['the directory is unwritable', closed, 0o666, 0o555],
    ['the file is unwritable', closed, 0o444, 0o777],
    ['it was copied while in use', () => copyInUse(['']), 0o444, 0o777],
    ['it was copied with its WAL', () => copyInUse(['', '-wal']), 0o444, 0o555],
    ['its writer was killed', () => copyInUse(['', '-wal', '-shm']), 0o444, 0o555],
  ]) {
    it(`gives hits, reports writes and makes no file, when ${title}`, async () => {
      await make();
      protect(fileMode, dirMode);
      const before = world.files();
      expect([await readWith('/b'), world.files()]).to.eql([['hit', 'miss', ['EACCES']], before]);
    });
  }

  it("doesn't serve what a WAL that it can't read has invalidated", async () => {
    const path = join(world.root, 'source');
    const session = world.open({ path });
    await session.get(`${world.url}/a`);
    await session.cache.prune();
    await session.cache.invalidate(`${world.url}/a`);
    mkdirSync(world.dir);
    for (const suffix of ['', '-wal']) cpSync(path + suffix, world.path + suffix);
    protect(0o444, 0o555);
    const [first, second, faults] = await readWith('/a');
    expect([first, second, ...new Set(faults)]).to.eql(['miss', 'miss', 'EACCES']);
  });

  it('shows what its owner writes later', async () => {
    await closed();
    protect(0o444, 0o555);
    const write = async () => {
      protect(0o644, 0o755);
      await world.open().get(`${world.url}/b`);
    };
    expect(await readWith('/b', write)).to.eql(['hit', 'hit', []]);
  });
});
