import fs, { existsSync, mkdirSync, readdirSync, rmSync, statSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { expect } from 'chai';
import { DiskStore } from '../../lib/index.js';
import { gate, outcome, until } from '../support/world.js';
import { keyOf, recordOf } from './contract.js';
import { useDiskWorld } from './disk-support.js';

describe('invalidation in a directory that does not exist yet', () => {
  const world = useDiskWorld();

  /** What a third session gets after one wrote to `path` while another's GET of the root was under way. */
  async function afterWriteDuringGet(reader, path) {
    const answer = gate();
    const before = world.origin.count;
    world.serve(async ({ number }) => (number === before + 1 ? answer.opened.then(() => 'old') : 'new'));
    const slow = reader.get(world.url);
    await until(() => world.origin.count > before);
    await world.session().put(world.url + path);
    answer.open();
    await slow;
    return outcome(world.session().get(world.url));
  }

  /** Sends a GET that will store nothing. Gives the function that lets it end. */
  async function beginUnstored(session) {
    const answer = gate();
    const before = world.origin.count;
    world.serve(async (_, response) => {
      await answer.opened;
      response.writeHead(500).end();
    });
    const call = session.get(`${world.url}/${before}`);
    await until(() => world.origin.count > before);
    return async () => {
      answer.open();
      await call;
    };
  }

  for (const directRead of [true, false]) {
    it(`outdates another's request that is under way (directRead: ${directRead})`, async () => {
      expect(await afterWriteDuringGet(world.session({ disk: { directRead } }), '/')).to.equal('miss:new');
    });
  }

  it('does so again after the directory was deleted', async () => {
    const reader = world.session();
    await reader.get(`${world.url}/earlier`);
    rmSync(world.dir, { recursive: true });
    expect(await afterWriteDuringGet(reader, '/')).to.equal('miss:new');
  });

  it('leaves a request for another URL to be stored', async () => {
    expect(await afterWriteDuringGet(world.session(), '/other')).to.equal('hit:old');
  });

  it('is not lost if the empty folders are removed while they are being made', async () => {
    const store = world.store();
    const epoch = await store.epochForWrite('aa');
    const undo = world.intercept(fs.promises, 'mkdir', async () => {
      undo();
      syncBuiltinESMExports();
      throw Object.assign(new Error('Its parent was removed'), { code: 'ENOENT' });
    });
    syncBuiltinESMExports();
    await world.store().invalidate('aa');
    expect(await store.epoch('aa')).not.to.equal(epoch);
  });

  it('keeps the epoch of a request until its group is invalidated', async () => {
    const store = world.store();
    const epoch = await store.epochForWrite('aa');
    expect([await store.epoch('aa'), statSync(world.dir).mode & 0o777]).to.eql([epoch, 0o700]);
    await store.set(keyOf(1), recordOf('body'));
    expect(await store.epoch('aa')).to.equal(epoch);
    await world.store().invalidate('aa');
    expect(await store.epoch('aa')).not.to.equal(epoch);
  });

  it("takes a request's epoch from a subclass", async () => {
    class Versioned extends DiskStore {
      epoch = async () => 'v2';
    }
    expect(await new Versioned({ cacheDir: world.dir }).epochForWrite('aa')).to.equal('v2');
  });

  it('leaves no folder behind once the last request has ended with nothing stored', async () => {
    const store = world.store({ cacheDir: join(world.dir, 'below') });
    const session = world.session({ store });
    const [endFirst, endSecond] = [await beginUnstored(session), await beginUnstored(session)];
    await endFirst();
    expect([existsSync(world.dir), await store.exists()]).to.eql([true, false]);
    await endSecond();
    expect(readdirSync(world.root)).to.eql([]);
  });

  it('leaves an empty directory that was there before', async () => {
    mkdirSync(world.dir);
    const store = world.store();
    await store.epochForWrite('aa');
    await store.close();
    expect(readdirSync(world.dir)).to.eql([]);
  });

  it("outdates a request after another program's has been given up", async () => {
    const endFirst = await beginUnstored(world.session());
    const second = world.store();
    const epoch = await second.epochForWrite('aa');
    await endFirst();
    await world.store().invalidate('aa');
    expect(await second.epoch('aa')).not.to.equal(epoch);
  });

  it('creates nothing for a session that will store nothing', async () => {
    await world.session({ readOnly: true }).get(world.url);
    await world.session({ cacheMode: 'only-if-cached' }).get(world.url);
    await world.session({ cacheMode: 'no-store' }).get(world.url);
    await world.session().cache.invalidate(world.url);
    expect(existsSync(world.dir)).to.equal(false);
  });
});
