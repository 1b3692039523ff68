import { randomBytes } from 'node:crypto';
import { cpSync, mkdirSync, readFileSync, statSync, symlinkSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import { integerFrom } from '../support/environment.js';
import { describeSqlite } from '../support/sqlite.js';
import { filesIn, gate, outcome, rejection, times, until } from '../support/world.js';
import { recordOf } from './contract.js';

describeSqlite("a SqliteStore on a file that isn't its own", (world) => {
  const requestsCache = (path) => {
    const database = world.connect(path);
    database.exec(
      `CREATE TABLE responses (key TEXT PRIMARY KEY, value BLOB); INSERT INTO responses VALUES ('a', 'b')`,
    );
    return database;
  };
  const FILES = {
    'a text file': ['not a SQLite database', () => writeFileSync(world.path, 'notes\n'.repeat(100))],
    'a file of one byte': ['not a SQLite database', () => writeFileSync(world.path, '\n')],
    "another program's database": ["another program's SQLite database", () => requestsCache().close()],
    'one that is cut short': [
      "another program's SQLite database",
      () => (requestsCache().close(), truncateSync(world.path, 5000)),
    ],
    'one with a WAL that was left behind': [
      "another program's SQLite database",
      () => {
        const path = join(world.root, 'theirs');
        requestsCache(path).exec('PRAGMA journal_mode = WAL; DELETE FROM responses');
        for (const suffix of ['', '-wal']) cpSync(path + suffix, world.path + suffix);
      },
    ],
    'a newer schema': [
      'a cache of schema 2, and this release knows schema 1',
      async () => {
        const session = world.open();
        await session.get(world.url);
        await session.close();
        world.sql('PRAGMA user_version = 2');
      },
    ],
    'a directory': ['a directory', () => mkdirSync(world.path)],
  };

  for (const [title, [cause, make]] of Object.entries(FILES)) {
    it(`answers calls, names the cause and changes nothing, for ${title}`, async () => {
      mkdirSync(world.dir);
      await make();
      const contents = () => filesIn(world.dir).map((path) => [path, readFileSync(path, 'hex')]);
      const before = contents();
      const session = world.open();
      for (const method of ['GET', 'PUT', 'GET'])
        expect((await session.request(method, world.url)).source).to.equal('network');
      expect((await rejection(session.cache.clear())).message).to.contain(`${world.path} is ${cause}`);
      await session.close();
      expect(world.faults[0].message).to.contain(cause);
      expect([new Set(world.codes()), contents()]).to.eql([new Set(['ERR_FOREIGN_FILE']), before]);
    });
  }

  it('says so of a link to nothing', async () => {
    mkdirSync(world.dir);
    symlinkSync(join(world.root, 'nothing'), world.path);
    await world.open().get(world.url);
    expect(world.faults[0].message).to.contain('a link to nothing');
  });

  it('leaves alone what is copied over a file that it has read', async () => {
    const writer = world.open();
    await writer.get(world.url);
    await writer.close();
    const session = world.open();
    await session.cache.info();
    const text = 'notes\n'.repeat(1000);
    writeFileSync(world.path, text);
    for (const path of ['/a', '/b']) await session.get(world.url + path);
    expect(String(world.bytes())).to.equal(text);
  });
});

describeSqlite('a damaged SQLite file', (world) => {
  const SIZES = { '/small': 100, '/medium': 50_000, '/chunked': 600_000 };
  const bodyOf = (path) => path.repeat(SIZES[path] / 10);
  const get = async (session, path) => {
    const response = await session.get(world.url + path);
    expect(response.text() === bodyOf(path), `the body of ${path}`).to.equal(true);
    return response.cacheStatus;
  };
  const getAll = async (session) => {
    const statuses = [];
    for (const path of Object.keys(SIZES)) statuses.push(await get(session, path));
    return statuses.join(' ');
  };
  const alter = (change) => {
    const bytes = world.bytes();
    change(bytes);
    writeFileSync(world.path, bytes);
  };

  beforeEach(async () => {
    world.serve(({ path }) => bodyOf(path));
    const session = world.open();
    await getAll(session);
    await session.close();
  });

  const flip = (text) => () => alter((bytes) => (bytes[bytes.indexOf(text) + 1] ^= 1));
  const ROWS = {
    'a small body': ['miss hit hit', flip('/small/small')],
    'a larger body': ['hit miss hit', flip('/medium/medium')],
    'a chunk': ['hit hit miss', flip('/chunked/chunked')],
    'a head': ['miss hit hit', flip('/small"')],
    'a lost chunk': ['hit hit miss', () => world.sql('DELETE FROM chunks WHERE position = 1')],
    'chunks out of order': [
      'hit hit miss',
      () =>
        world.sql(
          'UPDATE chunks SET (sum, bytes) = (SELECT sum, bytes FROM chunks WHERE position = 0) WHERE position = 1',
        ),
    ],
    'a lost row': ['miss hit hit', () => world.sql('DELETE FROM contents WHERE id = 1')],
    "another key's row": [
      'miss hit hit',
      () =>
        world.sql(
          'REPLACE INTO contents SELECT 1, size, head_sum, body_sum, head, body FROM contents WHERE id = 2',
        ),
    ],
    'a value of the wrong type': [
      'miss hit hit',
      () => world.sql('UPDATE contents SET body = 1 WHERE id = 1'),
    ],
  };
  for (const [title, [statuses, damage]] of Object.entries(ROWS)) {
    it(`costs one miss for ${title}`, async () => {
      damage();
      const session = world.open();
      expect([await getAll(session), await getAll(session), world.codes()]).to.eql([
        statuses,
        'hit hit hit',
        ['EINTEGRITY'],
      ]);
    });
  }

  const FILES = {
    'it is cut short': () => truncateSync(world.path, 20_000),
    'its pages are overwritten': () => alter((bytes) => bytes.fill(7, 8192)),
    'its schema is altered': flip('head_sum'),
  };
  for (const [title, damage] of Object.entries(FILES)) {
    it(`is replaced by the first call if ${title}, but not by one that may not write`, async () => {
      damage();
      const before = world.bytes();
      const reader = world.open({ readOnly: true });
      expect(await get(reader, '/small')).to.equal('miss');
      expect((await rejection(reader.cache.info())).message).to.contain(`${world.path} is damaged`);
      await reader.close();
      expect([world.bytes().equals(before), ...new Set(world.codes())]).to.eql([true, 'EINTEGRITY']);

      const [session, other] = [world.open(), world.open()];
      expect([await getAll(session), await getAll(other), world.codes()]).to.eql([
        'miss miss miss',
        'hit hit hit',
        ['EINTEGRITY'],
      ]);
      expect(statSync(world.path).mode & 0o777).to.equal(0o600);
    });
  }

  it('is replaced when a write is not where SQLite says that it put it', async () => {
    world.sql(
      'CREATE TRIGGER lose AFTER INSERT ON contents BEGIN DELETE FROM contents WHERE id = new.id; END',
    );
    const session = world.open();
    await session.get(`${world.url}/small`, { cacheMode: 'reload' });
    expect([await getAll(session), await getAll(session), world.codes()]).to.eql([
      'miss miss miss',
      'hit hit hit',
      ['EINTEGRITY'],
    ]);
  });

  /** The offset of the first page of a table. */
  const pageOf = (table) =>
    (world.sql('SELECT rootpage FROM sqlite_schema WHERE name = ?', table)[0][0] - 1) * 8192;
  const overwrite = (table) => {
    const page = pageOf(table);
    alter((bytes) => bytes.fill(7, page, page + 8192));
  };

  for (const table of ['records', 'epochs']) {
    it(`ends a scan when the ids of its ${table} are out of order`, async () => {
      const store = world.store();
      await times(40, (index) => store.invalidate(`group ${index}`, ''));
      for (let index = 0; index < 30; index++) await store.set(`k${index}`, recordOf(''));
      await store.close();
      const page = pageOf(table);
      // A cell starts with its length, and then its id. This one ends the first step of a scan.
      alter((bytes) => (bytes[page + bytes.readUInt16BE(page + 8 + 2 * 31) + 1] = 0));
      let isDone = false;
      const end = () => (isDone = true);
      store.tidy().then(end, end);
      await until(() => isDone);
    });
  }

  for (const scan of ['clear', 'prune', 'verify']) {
    it(`is replaced by ${scan} if its entries can't be listed`, async () => {
      overwrite('records');
      const session = world.open();
      await session.cache[scan]();
      expect([world.codes(), await getAll(session), world.codes()]).to.eql([
        ['EINTEGRITY'],
        'miss miss miss',
        [],
      ]);
    });
  }

  it('is replaced by a clear that meets the damage as it frees space', async () => {
    overwrite('holds');
    const session = world.open({ namespace: 'other' });
    await session.cache.clear();
    expect([world.codes(), await getAll(session), await getAll(session)]).to.eql([
      ['EINTEGRITY'],
      'miss miss miss',
      'hit hit hit',
    ]);
  });

  for (const isClosed of [false, true]) {
    it(`is kept once a sound copy is put back, by a store that was ${isClosed ? 'closed' : 'open'}`, async () => {
      const sound = world.bytes();
      overwrite('records');
      const session = world.open();
      expect((await rejection(session.cache.info())).code).to.equal('EINTEGRITY');
      if (isClosed) await session.close();
      // The clock of a file system is coarse.
      const { ctimeMs } = statSync(world.path);
      await until(() => (writeFileSync(world.path, sound), statSync(world.path).ctimeMs !== ctimeMs));
      await session.cache.invalidate(`${world.url}/small`);
      expect([await getAll(session), world.codes()]).to.eql(['miss hit hit', []]);
    });
  }

  it('is replaced at once, so that an invalidation reaches a response under way', async () => {
    overwrite('chunks');
    const { open, opened } = gate();
    world.serve(async ({ number }) => (await opened, String(number)));
    const [session, other] = [world.open(), world.open()];
    const early = session.get(world.url);
    await until(() => world.origin.count === 4);
    expect(await other.cache.get(`${world.url}/chunked`)).to.equal(undefined);
    await other.cache.invalidate(world.url);
    open();
    expect([await outcome(early), await outcome(session.get(world.url))]).to.eql(['miss:4', 'miss:5']);
  });

  it('brings back nothing if the process that replaces it is killed', async () => {
    overwrite('chunks');
    const session = world.open();
    await session.cache.invalidate(`${world.url}/small`);
    const { child, done } = world.start(async ({ session, url }) => {
      const { default: fs } = await import('node:fs');
      const { rmSync } = fs;
      let count = 0;
      fs.rmSync = (...args) => (rmSync(...args), ++count === 2 && process.kill(process.pid, 'SIGKILL'));
      await session.get(`${url}/chunked`);
    });
    await done;
    const has = ({ session, url }) => session.cache.has(`${url}/small`);
    expect([child.signalCode, await world.run(has)]).to.eql(['SIGKILL', false]);
  });

  it('loses only its damaged entries to verify', async () => {
    for (const text of ['/small/small', '/chunked/chunked']) flip(text)();
    const session = world.open();
    expect(await session.cache.verify()).to.eql({ checked: 3, removed: 2 });
    expect([world.count('chunks'), await getAll(session), world.faults]).to.eql([0, 'miss hit miss', []]);
  });

  it('fails a stream at a damaged chunk of a large body, and fetches it the next time', async () => {
    const body = randomBytes(9e6);
    world.serve(() => body);
    const session = world.open();
    await session.get(world.url);
    const damage = () => world.sql('UPDATE chunks SET sum = sum + 1 WHERE position = 20');
    damage();
    await rejection(buffer((await session.stream(world.url)).body));
    expect((await session.get(world.url)).cacheStatus).to.equal('miss');
    damage();
    expect([(await session.get(world.url)).body.equals(body), world.codes()]).to.eql([
      true,
      ['EINTEGRITY', 'EINTEGRITY'],
    ]);
  });

  it('gives no wrong body and recovers, wherever the damage is', async () => {
    const sound = world.bytes();
    let seed = integerFrom('FUZZ_SEED', 1);
    const random = (below) => (seed = (seed * 48271) % 0x7fffffff) % below;
    for (let run = integerFrom('FUZZ_RUNS', 15); run > 0; run--) {
      const bytes = Buffer.from(sound);
      for (let count = 1 + random(8); count > 0; count--) {
        // The structure of a page is at its two ends. The file's header says whose it is.
        const offset = random(20) * 8192 + [random(24), 8191 - random(200), random(8192)][random(3)];
        bytes[Math.max(offset, 100)] = random(256);
      }
      writeFileSync(world.path, bytes);
      const session = world.open();
      for (let pass = 0; pass < 3; pass++) await getAll(session);
      expect(await outcome(session.get(`${world.url}/small`)), `run ${run}: ${world.faults.at(-1)}`).to.match(
        /^hit/,
      );
      await session.close();
    }
  });
});
