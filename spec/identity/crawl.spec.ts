import { join } from 'node:path';
import { expect } from 'chai';
import { describeWith, startDjango } from '../support/servers.js';
import { describeEachSite, PAGE_COUNT, runScript, useSite } from '../support/sites.js';
import { useWorld } from '../support/world.js';

describe('a crawl that never writes', () => {
  const world = useWorld();
  const CONTENT = ['/me', '/notes/new', ...Array.from({ length: PAGE_COUNT }, (_, n) => `/pages/${n + 1}`)];
  const JARS = {
    'an empty jar': () => ({}),
    'a cookieFile': () => ({ cookieFile: join(world.root, 'cookies.json') }),
  };

  /** Follows every link once, so the sign-in and sign-out pages come between the others. */
  async function crawl(session, start) {
    const paths = new Set([start]);
    const [hits, misses] = [[], []];
    for (const path of paths) {
      const response = await session.get(path);
      expect(response.status, path).to.equal(200);
      (response.fromCache ? hits : misses).push(path);
      for (const [, link] of response.text().matchAll(/href="(.+?)"/g)) paths.add(link);
    }
    return { hits, misses };
  }

  describeEachSite((site) => {
    // Django's `Vary: Cookie` would part its pages by every cookie that the crawl picks up.
    const withoutVary = () => (site.variesByCookie ? { ignoredHeaders: ['cookie'] } : {});
    const run = (options, start = '/pages/1') =>
      runScript(world, site, { ...withoutVary(), ...options }, (session) => crawl(session, start));

    for (const [jar, optionsFor] of Object.entries(JARS)) {
      it(`keeps its hits on later runs with ${jar}, wherever they start`, async () => {
        expect((await run(optionsFor())).hits).to.eql([]);
        for (const start of ['/pages/1', '/pages/4'])
          expect((await run(optionsFor(), start)).hits).to.include.members(CONTENT);
      });

      it(`asks the origin again for the sign-in and sign-out pages alone, with ${jar}`, async () => {
        const others = (await run(optionsFor())).misses.filter((path) => !CONTENT.includes(path));
        expect(others).to.include.members([
          site.signInPath,
          `${site.signInPath}?next=/pages/1`,
          site.signOutPath,
        ]);
        expect((await run(optionsFor())).misses).to.have.members(others);
      });
    }

    it('keeps its hits on a second pass in the same session', async () => {
      const session = world.session({ baseUrl: site.url, ...withoutVary() });
      await crawl(session, '/pages/1');
      expect((await crawl(session, '/pages/1')).hits).to.include.members(CONTENT);
    });

    it('gets every page offline', async () => {
      const { misses } = await run({});
      expect((await run({ cacheMode: 'only-if-cached' })).hits).to.eql(misses);
    });
  });

  describeWith(['django'], 'on Django, with its `Vary: Cookie` obeyed', () => {
    const site = useSite(startDjango);

    // The first page is asked with no cookie, and those just after the sign-out with the CSRF cookie alone.
    for (const [jar, expected] of [
      ['an empty jar', ['/pages/1']],
      ['a cookieFile', ['/me', '/notes/new', '/pages/2']],
    ]) {
      it(`hits on the pages that it asks with the same cookies as before, with ${jar}`, async () => {
        const run = () => runScript(world, site, JARS[jar](), (session) => crawl(session, '/pages/1'));
        await run();
        expect((await run()).hits).to.include.members(expected);
      });
    }
  });
});
