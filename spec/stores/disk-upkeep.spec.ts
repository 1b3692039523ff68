import { randomBytes } from 'node:crypto';
import { readdirSync, truncateSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import cacache from 'cacache';
import { expect } from 'chai';
import sinon from 'sinon';
import { listOf } from '../support/map-store.js';
import { runScript, startScript } from '../support/processes.js';
import { diskUse, filesIn, fingerprintOf, outcome, times, until, useWorld } from '../support/world.js';

const LIMIT = 10e6;

describe('disk upkeep', () => {
  const world = useWorld();
  const bounded = (options) => world.session({ disk: { maxSize: LIMIT }, memory: false, ...options });
  const contentFiles = () => filesIn(join(world.dir, 'content-v2'));

  async function fill(session, count, after = () => {}) {
    world.serve(() => randomBytes(250_000));
    for (let index = 0; index < count; index++) {
      await session.get(`${world.url}/filler/${randomBytes(4).toString('hex')}`);
      await after();
    }
    await session.close();
  }

  it('stores equal bodies once, until their last entry goes, in a directory that cacache can verify', async () => {
    world.serve(() => 'same');
    const session = world.session();
    for (const path of ['/a', '/b']) await session.get(world.url + path);
    await session.close();
    expect(await cacache.verify(world.dir)).to.include({
      totalEntries: 2,
      verifiedContent: 1,
      badContentCount: 0,
      reclaimedCount: 0,
    });
    await session.cache.delete({ url: `${world.url}/a` });
    expect(await outcome(world.session().get(`${world.url}/b`))).to.equal('hit:same');
    await session.cache.delete({ url: `${world.url}/b` });
    expect(contentFiles()).to.eql([]);
  });

  it('stays within its bound, and spares what is in use, even from memory', async () => {
    const evicted = [];
    const session = bounded({ memory: true }).on(
      'evict',
      (event) => event.source === 'disk' && evicted.push(event),
    );
    const unused = await session.get(`${world.url}/unused`);
    await session.get(`${world.url}/hot`);
    await fill(session, 120, async () => {
      await session.get(`${world.url}/hot`);
      expect(diskUse(world.dir)).to.be.below(1.25 * LIMIT);
    });
    expect(diskUse(world.dir)).to.be.within(0.7 * LIMIT, 1.05 * LIMIT);
    expect(evicted[0]).to.eql({ key: unused.cacheKey, source: 'disk', reason: 'size' });
    expect(await outcome(bounded().get(`${world.url}/hot`))).to.equal('hit:2');
  });

  it('evicts dead entries first, and keeps them while there is room', async () => {
    const reasons = [];
    const session = bounded().on('evict', ({ reason }) => reasons.push(reason));
    await fill(session, 20);
    await session.get(`${world.url}/dead`, { ttl: 1 });
    world.tick(1);
    await fill(session, 5);
    expect([reasons, await session.cache.has(`${world.url}/dead`)]).to.eql([[], true]);
    await fill(session, 20);
    expect(reasons.slice(0, 2)).to.eql(['dead', 'size']);
  });

  it('makes room for an entry that takes most of the limit', async () => {
    const session = bounded();
    await fill(session, 35);
    for (const [size, verb] of [
      [7e6, 'get'],
      [9.3e6, 'stream'],
    ]) {
      world.serve(() => randomBytes(size));
      await (await session[verb](`${world.url}/${size}`)).body.toArray?.();
      await session.close();
      expect([await session.cache.has(`${world.url}/${size}`), diskUse(world.dir) < 1.05 * LIMIT]).to.eql([
        true,
        true,
      ]);
    }
  });

  it('records its limit for programs that give none, and never evicts with evict: false', async () => {
    await fill(bounded(), 1);
    const warn = sinon.stub(process, 'emitWarning');
    world.defer(() => warn.restore());
    await fill(world.session(), 60);
    expect([diskUse(world.dir) < 1.05 * LIMIT, warn.called]).to.eql([true, false]);

    const guest = world.session({ disk: { evict: false }, memory: false });
    const keys = async () => (await listOf(guest.cache.entries())).map(({ key }) => key);
    const before = await keys();
    await fill(guest, 20);
    expect(await keys()).to.include.members(before);
    expect(diskUse(world.dir)).to.be.below(1.25 * LIMIT);
  });

  it('evicts nothing while it is within its limit, however often it is pruned', async () => {
    const session = bounded();
    await fill(session, 36);
    expect(diskUse(world.dir)).to.be.within(0.9 * LIMIT, LIMIT);
    await session.cache.prune();
    expect((await session.cache.info()).entries).to.equal(36);
  });

  it('warns once when the default limit evicts fresh entries', async () => {
    const session = world.session();
    await fill(session, 3);
    const sparse = join(world.dir, 'content-v2', 'sha256', 'ballast');
    writeFileSync(sparse, '');
    truncateSync(sparse, 2e9);
    const warn = sinon.stub(process, 'emitWarning');
    world.defer(() => warn.restore());
    await session.cache.prune();
    expect([(await session.cache.info()).entries, warn.callCount]).to.eql([0, 1]);
    expect(warn.args[0][0]).to.contain('disk.maxSize');
  });

  it('stays flat while one URL is refreshed with changing bodies', async () => {
    const session = world.session({ cacheMode: 'reload' });
    for (let refresh = 0; refresh < 300; refresh++) await session.get(world.url);
    await session.close();
    expect(diskUse(world.dir)).to.be.below(500_000);
    expect(diskUse(filesIn(join(world.dir, 'index-v5'))[0])).to.equal(4096);
    expect(await outcome(world.session().get(world.url))).to.equal('hit:300');
  });

  it("lists and prunes without changing an entry's age or anything else", async () => {
    const session = world.session();
    await times(50, (index) => session.get(`${world.url}/${index}`, { ttl: index % 2 ? 10 : 100 }));
    await session.close();
    world.tick(10);
    const [files, fresh] = [
      fingerprintOf(world.dir),
      await listOf(session.cache.entries({ expired: false })),
    ];
    expect([(await session.cache.info()).expired, fingerprintOf(world.dir)]).to.eql([25, files]);
    expect([await session.cache.prune(), contentFiles().length]).to.eql([25, 25]);
    expect(await listOf(session.cache.entries())).to.have.deep.members(fresh);
    expect(files).to.include.members(fingerprintOf(join(world.dir, 'index-v5')));
  });

  it("removes a killed writer's temporary file, and leaves a live one's", async () => {
    world.serve((_, response) => void response.write(Buffer.alloc(9e6)));
    const script = async ({ CachedSession }, { cacheDir, url }) =>
      void (await new CachedSession({ cacheDir }).stream(url)).body.resume();
    const writer = startScript(script, { cacheDir: world.dir, url: world.url });
    world.defer(() => writer.child.kill('SIGKILL'));
    const temporaries = () => readdirSync(join(world.dir, 'tmp'));
    await until(() => diskUse(join(world.dir, 'tmp')) > 8e6);
    const abandoned = join(world.dir, 'tmp', crypto.randomUUID());
    writeFileSync(abandoned, 'left by cacache itself');
    utimesSync(abandoned, 0, 0);

    await world.session().cache.prune();
    expect(temporaries()).to.have.length(1);
    writer.child.kill('SIGKILL');
    await writer.done;
    await world.session().cache.prune();
    expect(temporaries()).to.eql([]);
  });

  it('serves four processes that read, write, prune and clear, with no failed call or wrong body', async () => {
    world.serve(({ path }) => path.slice(0, 3).repeat(2000));
    const script = async ({ CachedSession }, { cacheDir, url, seed }) => {
      const session = new CachedSession({ cacheDir, memory: false });
      const problems = [];
      session.on('cacheError', ({ message }) => problems.push(message));
      for (let step = 0; step < 300; step++) {
        const path = `/${10 + ((step * 7 + seed) % 12)}/${step % 2}`;
        const response = await session.get(url + path, step % 3 ? {} : { cacheMode: 'reload', ttl: '5ms' });
        if (response.text() !== path.slice(0, 3).repeat(2000)) problems.push(`wrong body for ${path}`);
        if (step % 25 === seed) await session.cache[['prune', 'verify', 'clear'][step % 3]]();
      }
      return problems;
    };
    expect(await times(4, (seed) => runScript(script, { cacheDir: world.dir, url: world.url, seed }))).to.eql(
      [[], [], [], []],
    );
  });
});
