import { inspect } from 'node:util';
import { expect } from 'chai';
import { listOf } from '../support/map-store.js';
import { rejection, textOfFiles, useWorld } from '../support/world.js';

const MARKER = 'hunter2marker';
const printed = (value) => inspect(value, { depth: 10, showHidden: true }) + JSON.stringify(value);

describe('credentials', () => {
  const world = useWorld();

  for (const cacheControl of [false, true]) {
    it(`reach no cache file, error or printed form through a redirect (cacheControl: ${cacheControl})`, async () => {
      world.serve(({ path, url, query, socket }) => {
        const headers = {
          'cache-control': 'max-age=60',
          vary: 'x-api-key, cookie',
          link: `<${url}>; rel=self`,
        };
        if (path === '/broken') return void socket.destroy();
        if (path === '/end') return { status: 404, headers };
        return {
          status: 302,
          headers: { ...headers, location: `/${query.get('to')}?${query}&back=${encodeURIComponent(url)}` },
        };
      });
      const session = world.session({
        cacheControl,
        statuses: 'all',
        methods: 'all',
        ignoredParams: ['nonce'],
      });
      await session.cookies.setCookie(`jar=${MARKER}`, world.url);
      const url = world.url.replace('//', `//user:${MARKER}@`);
      const options = (to) => ({
        headers: { 'x-api-key': MARKER, cookie: `own=${MARKER}` },
        params: { accessToken: `${MARKER} +/1`, nonce: `${MARKER}2`, to },
      });

      const live = await session.get(url, options('end'));
      const hit = await session.get(url, options('end'));
      const posted = await session.post(url, { ...options('end'), json: { password: MARKER } });
      expect([hit.fromCache, hit.url, hit.links]).to.eql([true, live.url, live.links]);
      expect(hit.url).to.contain(MARKER);

      const errors = [
        await rejection(session.post(url, { ...options('broken'), form: { password: MARKER } })),
        await rejection(Promise.resolve().then(() => posted.raiseForStatus())),
        await rejection(Promise.resolve().then(() => hit.json.call(hit.history[0]))),
        await rejection(session.fetch(`${url}/broken?token=${MARKER}`)),
      ];
      const summaries = await listOf(session.cache.entries());
      const shown = [live, hit, posted, hit.request, hit.history, session, summaries, ...errors]
        .map(printed)
        .join();
      for (const text of [shown, textOfFiles(world.dir)]) {
        expect(text)
          .to.contain('REDACTED')
          .and.not.contain(MARKER)
          .and.not.contain(btoa(`user:${MARKER}`));
      }
      expect(errors[0].request.body).to.equal(undefined);
    });
  }

  it("fills a stored URL with this caller's value, however short", async () => {
    world.serve(({ path, url }) =>
      path === '/'
        ? { status: 302, headers: { location: `/A${url.slice(1)}` } }
        : { headers: { link: `<${url}&page=2>; rel=next` } },
    );
    const options = { ignoredParams: ['token'] };
    await world.session(options).get(`${world.url}/?token=A`);
    const hit = await world.session(options).get(`${world.url}/?token=B`);
    expect([hit.source, hit.history[0].url]).to.eql(['disk', `${world.url}/?token=B`]);
    expect([hit.url, hit.links.next.url]).to.eql([`${world.url}/A?token=B`, `${world.url}/A?token=B&page=2`]);
  });

  it('keeps an entry selectable though a cookie spells its URL', async () => {
    const session = world.session();
    await session.get(`${world.url}/page`, { headers: { cookie: `from=${world.url}` } });
    expect(await session.cache.delete({ pattern: '127.0.0.1/page' })).to.equal(1);
  });

  it('leaves a mark where this caller has no such value', async () => {
    world.serve(({ headers }) => ({ headers: { 'content-location': `/for/${headers['x-token']}` } }));
    const session = world.session({ ignoredHeaders: ['x-token'] });
    await session.get(world.url, { headers: { 'x-token': MARKER } });
    expect((await session.get(world.url)).headers.get('content-location')).to.equal('/for/REDACTED');
  });
});
