import { inspect } from 'node:util';
import { expect } from 'chai';
import { failingStore, listen } from '../support/diagnostics.js';
import { fetchText, useInstalledWorld } from '../support/intercepting.js';
import { runScript } from '../support/processes.js';
import { gate, rejection, until } from '../support/world.js';

describe('the diagnostics channel', () => {
  const world = useInstalledWorld();
  let heard;
  beforeEach(() => void (heard = listen(world)));
  const decisions = () => heard.of('call').map(({ response }) => response.decision);

  it('has a start and an end for each call, from the session that was called', async () => {
    const session = world.session();
    const extension = session.extend();
    const { cacheKey: key } = await session.get(`${world.url}/a`);
    await extension.get(`${world.url}/a`);

    expect(heard.all.map(({ type }) => type)).to.eql(['start', 'call', 'start', 'call']);
    const [start, miss, , hit] = heard.all;
    expect(start).to.eql({ type: 'start', id: miss.id, method: 'GET', url: `${world.url}/a` });
    expect(hit.id).not.to.equal(miss.id);
    expect(miss.session).to.equal(session);
    expect(hit.session).to.equal(extension);
    const reason = { code: 'not-cached', words: 'not in the cache' };
    expect(decisions()).to.eql([
      {
        cacheStatus: 'miss',
        source: 'network',
        key,
        forwardedFor: reason,
        reason,
        write: 'stored',
        savedBytes: 0,
      },
      {
        cacheStatus: 'hit',
        source: 'memory',
        key,
        forwardedFor: undefined,
        reason: undefined,
        write: undefined,
        savedBytes: 1,
      },
    ]);
  });

  it('tells what became of a response that was confirmed, refused, or stood in for', async () => {
    const session = world.session({ ttl: 10, staleIfError: true });
    world.serve(({ headers }) => ({
      status: headers['if-none-match'] ? 304 : 200,
      headers: { etag: '"a"' },
    }));
    await session.get(world.url);
    world.tick(20);
    await session.get(world.url);
    world.tick(20);
    world.serve(() => ({ status: 500 }));
    await session.get(world.url);
    await session.get(`${world.url}/other`);
    await session.get(`${world.url}/other`, { cacheMode: 'only-if-cached' });

    const rows = decisions().map((any) => [
      any.cacheStatus,
      any.forwardedFor?.code,
      any.reason?.code,
      any.write,
    ]);
    expect(rows.slice(1)).to.eql([
      ['revalidated', 'expired', 'expired', 'stored'],
      ['stale', 'expired', 'origin-failed', undefined],
      ['miss', 'not-cached', 'status', 'skipped'],
      ['miss', undefined, 'only-if-cached', undefined],
    ]);
  });

  it('has a call whose hook fails, without its query or the words of the error', async () => {
    const error = new RangeError('no');
    const hooks = { beforeRequest: [() => Promise.reject(error)] };
    expect(await rejection(world.session({ hooks }).get(`${world.url}/a?b=c`))).to.equal(error);
    expect(heard.of('call')).to.have.length(1);
    expect(heard.of('call')[0]).to.deep.include({
      url: `${world.url}/a`,
      error: { name: 'RangeError', code: undefined, message: 'in a hook or a body' },
    });
  });

  it('hides passwords and signatures that keys do not know, also when nested or in a path', async () => {
    const next = encodeURIComponent('/b?sig=hunter2hunter2&c=d');
    await world.session().get(`${world.url}/a;jsessionid=hunter2?pwd=hunter2&jwt=hunter2&next=${next}`);
    expect(heard.of('call')[0].url).to.equal(
      `${world.url}/a;jsessionid=REDACTED?pwd=REDACTED&jwt=REDACTED&next=%2Fb%3Fsig%3DREDACTED%26c%3Dd`,
    );
  });

  it('lets a call that is still in its hook finish after close()', async () => {
    const { open, opened } = gate();
    const session = world.session({ hooks: { beforeRequest: [() => opened] } });
    const call = session.get(world.url);
    await session.close();
    open();
    expect((await call).text()).to.equal('1');
    expect((await world.session().get(world.url)).source).to.equal('disk');
  });

  it('has evictions', async () => {
    world.serve(() => 'x'.repeat(5000));
    const session = world.session({ disk: false, cacheDir: undefined, memory: { maxSize: '100KB' } });
    const { cacheKey: key } = await session.get(world.url);
    for (let page = 0; page < 30; page++) await session.get(`${world.url}/${page}`);
    expect(heard.of('evict')[0]).to.eql({ type: 'evict', key, source: 'memory', reason: 'size' });
  });

  it('has faults, without the credentials or the control characters in their errors', async () => {
    await world
      .session({ store: failingStore('db://me:hunter2@host/0?password=hunter2: \x1b[2J') })
      .get(world.url);
    expect(heard.of('fault')[0]).to.eql({
      type: 'fault',
      operation: 'read',
      code: 'EIO',
      message: 'A cache read failed: db://host/0?password=REDACTED: \\u001b[2J',
    });
  });

  for (const cacheControl of [false, true]) {
    it(`has no credential in a redirect or an error, with cacheControl: ${cacheControl}`, async () => {
      const other = await world.startOrigin(({ path }) =>
        path === '/b' ? { status: 302, headers: { location: '/c/hunter2-header?sig=hunter2' } } : 'end',
      );
      world.serve(() => ({ status: 302, headers: { location: `${other.url}/b` } }));
      const session = world.session({
        cacheControl,
        secrets: ['pin'],
        headers: { 'x-api-key': 'hunter2-header' },
      });
      const url = `http://me:hunter2@127.0.0.1:${world.origin.port}/a?token=hunter2&pin=hunter2&X-Amz-Credential=hunter2&q=1`;
      await session.get(url);
      await rejection(session.extend({ maxRedirects: 1 }).get(url, { cacheMode: 'no-store' }));
      await rejection(session.get(url, { signal: AbortSignal.abort(new Error(`${url} hunter2-header`)) }));

      const [followed, ...failed] = heard.of('call');
      expect(followed.url).to.equal(
        `${world.url}/a?token=REDACTED&pin=REDACTED&X-Amz-Credential=REDACTED&q=1`,
      );
      expect(followed.response.url).to.equal(`${other.url}/c/REDACTED?sig=REDACTED`);
      expect(failed.map(({ isAborted }) => isAborted)).to.eql([false, true]);
      expect(inspect(heard.all, { depth: null }) + JSON.stringify(heard.all)).not.to.include('hunter2');
    });
  }

  it('has the requests that install() leaves alone, but not those of a session', async () => {
    await world.install({ exclude: [/live/] });
    await fetchText(`${world.url}/live?token=hunter2`);
    await world.session().get(`${world.url}/live`);
    expect(heard.of('skip')).to.eql([
      { type: 'skip', method: 'GET', url: `${world.url}/live?token=REDACTED`, cause: 'left-out' },
    ]);
  });

  it('has the writes of a recording', async () => {
    await world.install({ record: true });
    await fetchText(`${world.url}/a`);
    await until(() => heard.of('write').length > 0);
    expect(heard.of('write')[0]).to.include({ url: `${world.url}/a`, isStored: true });
  });

  it('answers a call whose subscriber throws, and leaves that error to Node', async () => {
    const script = async ({ CachedSession }, url) => {
      const uncaught = [];
      process.on('uncaughtException', ({ message }) => uncaught.push(message));
      process.getBuiltinModule('node:diagnostics_channel').subscribe('cached-session', ({ type }) => {
        throw new Error(type);
      });
      const { status } = await new CachedSession({ disk: false }).get(url);
      await new Promise(setImmediate);
      return { status, uncaught };
    };
    expect(await runScript(script, world.url)).to.eql({ status: 200, uncaught: ['start', 'call'] });
  });
});
