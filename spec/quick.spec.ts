import { expect } from 'chai';
import sinon from 'sinon';
import quick, * as named from '../lib/quick.js';
import { outcome, rejection, useWorld } from './support/world.js';

describe('cached-session/quick', () => {
  const world = useWorld();

  it('replays every method and status for a day, and a write invalidates nothing', async () => {
    world.serve(({ number }) => ({ status: number % 2 ? 200 : 500, headers: { 'set-cookie': 'a=1' } }));
    const verbs = ['get', 'post', 'put', 'patch', 'delete', 'head', 'options'];
    const options = { cacheDir: world.dir };
    for (const verb of verbs)
      expect((await quick[verb](world.url, options)).expiresIn).to.be.closeTo(86400, 20);
    expect(await outcome(quick.post(world.url, { ...options, ttl: 0 }))).to.equal('bypass:8');
    for (const verb of [...verbs, 'del'])
      expect((await named[verb](world.url, options)).fromCache).to.equal(true);
    expect(await outcome(quick.request('GET', world.url, options))).to.equal('hit:1');
    expect(world.origin.last.headers).not.to.have.property('cookie');
  });

  it('counts and clears its own namespace, in the directory that the environment names', async () => {
    const env = sinon.stub(process, 'env').value({ CACHED_SESSION_DIR: world.dir });
    world.defer(() => env.restore());
    expect(await quick.getCacheInfo()).to.include({ exists: false });
    await world.session().get(world.url);
    await quick.get(world.url);
    expect([(await quick.getCacheInfo({ cacheDir: world.dir })).entries, await quick.clearCache()]).to.eql([
      1, 1,
    ]);
    expect(await outcome(world.session().get(world.url))).to.equal('hit:1');
  });

  it('refuses an unknown option', async () => {
    expect((await rejection(quick.get(world.url, { cache_dir: 'x' }))).message).to.contain(
      'Did you mean `cacheDir`',
    );
  });
});
