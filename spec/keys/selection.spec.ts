import { expect } from 'chai';
import sinon from 'sinon';
import { listOf, MapStore } from '../support/map-store.js';
import { gate, outcome, textOfFiles, times, until, useWorld } from '../support/world.js';

const namesIn = (text) => text.split(/\s+/);

const SELECTING = namesIn(`Accept Prefer Accept-Profile Content-Profile Range SOAPAction X-Amz-Target
  X-HTTP-Method-Override Stripe-Version X-GitHub-Api-Version X-ApiVersion X-Client-Api-Version anthropic-beta
  X-Tenant-ID X-TenantId tenant_id OpenAI-Organization X-Organisation X-Scope-OrgID Stripe-Account OpenAI-Project`);

const INCIDENTAL = namesIn(`User-Agent X-Amz-User-Agent Referer X-Request-Id traceparent X-B3-TraceId
  X-Org-Correlation-Id X-Client-Info X-Client-Version X-SDK-Version X-Stainless-Package-Version
  Sec-CH-UA-Full-Version X-Conversion-Id X-Organic X-Alphabetagamma Accept-Encoding`);

describe('which requests are the same', () => {
  const world = useWorld();
  const open = (options) => world.session({ baseUrl: world.url, ...options });

  /** The bodies for each value of a header in turn, where `undefined` is no header. */
  async function bodiesFor(name, values, options) {
    const session = open(options);
    const bodies = [];
    for (const value of values) bodies.push((await session.get('/', { headers: { [name]: value } })).text());
    return bodies.join(' ');
  }

  describe('headers', () => {
    for (const name of SELECTING) {
      it(`separates entries by ${name}`, async () => {
        expect(await bodiesFor(name, ['a', 'b', undefined, 'a', 'b', undefined])).to.equal('1 2 3 1 2 3');
      });
    }

    for (const name of INCIDENTAL) {
      it(`shares entries across ${name}`, async () => {
        expect(await bodiesFor(name, ['gzip', 'br', undefined])).to.equal('1 1 1');
      });
    }

    for (const [name, wildcard] of Object.entries({ accept: '*/*', 'accept-language': '*' })) {
      for (const vary of ['origin', name]) {
        it(`takes ${name}: ${wildcard} for none, with Vary: ${vary}`, async () => {
          world.serve(() => ({ headers: { vary } }));
          expect(await bodiesFor(name, [wildcard, undefined, 'de', wildcard])).to.equal('1 1 2 1');
        });
      }
    }

    it('overlooks the spaces in Accept', async () => {
      expect(await bodiesFor('accept', ['a/b, c/d; q=0.5', 'a/b,c/d;q=0.5', 'a/b'])).to.equal('1 1 2');
    });

    it('overlooks the order and the case of names, and where they were given', async () => {
      await open({ headers: { Prefer: 'a' } }).get('/', { headers: { 'X-Tenant': 'b' } });
      expect(await outcome(open().get('/', { headers: { 'x-tenant': 'b', prefer: 'a' } }))).to.equal('hit:1');
    });

    it('separates cached POSTs', async () => {
      const post = (beta) => outcome(open().post('/', { ttl: 60, headers: { 'anthropic-beta': beta } }));
      expect([await post('a'), await post('b'), await post('a')]).to.eql(['miss:1', 'miss:2', 'hit:1']);
    });

    for (const name of ['Accept', 'Accept-Language', 'X-Tenant-ID']) {
      it(`leaves out ${name} if \`ignoredHeaders\` lists it`, async () => {
        expect(await bodiesFor(name, ['a', 'b', undefined], { ignoredHeaders: [name] })).to.equal('1 1 1');
      });

      it(`gives calls made at once the answer for their own ${name}`, async () => {
        world.serve(({ headers }) => headers[name.toLowerCase()]);
        const session = open();
        const values = ['de', 'fr', 'de', 'it'];
        const responses = await times(4, (index) => session.get('/', { headers: { [name]: values[index] } }));
        expect([responses.map((response) => response.text()), world.origin.count]).to.eql([values, 3]);
      });
    }

    for (const name of ['accept', 'accept-language', 'accept-encoding']) {
      for (const [vary, bodies] of [
        ['origin', '1 1 1'],
        [name, '1 2 1'],
      ]) {
        it(`leaves ${name} to Vary: ${vary} under cacheControl`, async () => {
          world.serve(() => ({ headers: { vary, 'cache-control': 'max-age=60' } }));
          expect(await bodiesFor(name, ['gzip', 'br', 'gzip'], { cacheControl: true })).to.equal(bodies);
        });
      }
    }

    it('still separates by the other headers under cacheControl', async () => {
      world.serve(() => ({ headers: { 'cache-control': 'max-age=60' } }));
      expect(await bodiesFor('prefer', ['a', 'b', 'a'], { cacheControl: true })).to.equal('1 2 1');
    });

    for (const memory of [true, false]) {
      it(`compares Accept-Language as Vary would (memory: ${memory})`, async () => {
        const values = ['en, de;q=0.5', 'fr', undefined, 'EN,de;q=0.5', 'fr', undefined];
        expect(await bodiesFor('accept-language', values, { memory })).to.equal('1 2 3 1 2 3');
      });
    }

    for (const [name, bodies] of Object.entries({ 'x-api-key': '1 1', 'x-csrf-token': '1 1', dnt: '1 2' })) {
      it(`${name === 'dnt' ? 'counts' : 'leaves out'} ${name} under \`matchHeaders: true\` with \`user\``, async () => {
        const get = (value) => open({ matchHeaders: true, user: 'ann', headers: { [name]: value } }).get('/');
        expect(`${(await get('a')).text()} ${(await get('b')).text()}`).to.equal(bodies);
      });
    }

    it('outdates every selection of a URL at a write', async () => {
      await bodiesFor('prefer', ['a', 'b']);
      await open().post('/');
      expect(await bodiesFor('prefer', ['a', 'b'])).to.equal('4 5');
    });
  });

  describe('ranges', () => {
    const servePages = () =>
      world.serve(({ headers: { range }, number }) => ({
        headers: range ? { 'content-range': `${range.replace('=', ' ')}/400` } : {},
        body: `${range ?? 'all'} #${number}`,
      }));
    const pageAt = (session, range) => outcome(session.get('/', { headers: { range } }));

    for (const unit of ['', 'items=']) {
      it(`keeps forty pages such as ${unit}0-9 as forty entries`, async () => {
        servePages();
        const ranges = Array.from({ length: 40 }, (_, index) => `${unit}${index * 10}-${index * 10 + 9}`);
        const [first, second] = [open(), open()];
        for (const range of ranges) await pageAt(first, range);
        for (const [index, range] of ranges.entries())
          expect(await pageAt(second, range)).to.equal(`hit:${range} #${index + 1}`);
        expect(await pageAt(second)).to.equal('miss:all #41');
      });
    }

    it("doesn't answer a page with the stored whole, but cuts bytes from it", async () => {
      servePages();
      const session = open();
      await pageAt(session);
      expect([await pageAt(session, '0-1'), await pageAt(session, 'bytes=0-1')]).to.eql([
        'miss:0-1 #2',
        'hit:al',
      ]);
    });

    it("doesn't store bytes that came with a 200 and a Content-Range", async () => {
      servePages();
      const session = open();
      await pageAt(session, 'bytes=0-9');
      expect([await pageAt(session, 'bytes=10-19'), await pageAt(session)]).to.eql([
        'miss:bytes=10-19 #2',
        'miss:all #3',
      ]);
    });

    for (const [stored, asked] of [
      ['10-19', '10-19'],
      [undefined, 'bytes=0-1'],
    ]) {
      it(`refreshes ${stored ?? 'the whole'} in the background for a call with Range: ${asked}`, async () => {
        servePages();
        const session = open({ ttl: 10, staleWhileRevalidate: 60 });
        await pageAt(session, stored);
        world.tick(11);
        expect(await pageAt(session, asked)).to.match(/^stale/);
        await until(async () => !(await session.cache.get('/', { headers: { range: stored } })).isExpired);
        expect(await pageAt(session, stored)).to.equal(`hit:${stored ?? 'all'} #2`);
      });
    }
  });

  describe('a credential in `ignoredHeaders`', () => {
    let warnings;
    beforeEach(() => {
      warnings = [];
      const stub = sinon.stub(process, 'emitWarning').callsFake((message) => warnings.push(message));
      world.defer(() => stub.restore());
      world.serve(({ query }) => ({ headers: { vary: query.get('vary') ?? 'Authorization' } }));
    });
    const ignoring = { ignoredHeaders: ['authorization'] };
    const as = (bearer) => ({ auth: { bearer } });

    it('is warned of once if the response varies by it, with a pointer to `user`', async () => {
      const session = open(ignoring);
      for (const path of ['/a', '/b']) await session.get(path, as('secret-of-ann'));
      await session.extend({ ttl: 60 }).get('/c', as('secret-of-ann'));
      expect(await outcome(session.get('/a', as('bob')))).to.equal('hit:1');
      expect(warnings).to.have.length(1);
      expect(warnings[0]).to.contain('`authorization`').and.contain('`user`').and.not.contain('secret-of');
    });

    it("is warned of in a run that is only given another user's response", async () => {
      await open(ignoring).get('/', as('ann'));
      warnings.length = 0;
      expect(await outcome(open(ignoring).get('/', as('bob')))).to.equal('hit:1');
      expect(warnings).to.have.length(1);
    });

    for (const [what, options, path, call] of [
      ["the response doesn't vary by it", ignoring, '/?vary=origin', as('ann')],
      ['the request has none', ignoring, '/', {}],
      ['it is not ignored', {}, '/', as('ann')],
      ['the header is no credential', { ignoredHeaders: ['dnt'] }, '/?vary=dnt', { headers: { dnt: '1' } }],
      ['`user` keeps the users apart', { ...ignoring, user: 'ann', ...as('ann') }, '/', {}],
    ]) {
      it(`is not warned of if ${what}`, async () => {
        await open(options).get(path, call);
        expect(warnings).to.eql([]);
      });
    }
  });

  describe("a selector's URL", () => {
    const URLS = ['/kv?key=a', '/kv?key=b', '/kv?key=a&token=t', '/kv?key=a&page=2', '/kv'];

    for (const [tier, optionsOf] of Object.entries({
      memory: () => ({ disk: false }),
      disk: () => ({ memory: false }),
      'a custom store': () => ({ store: new MapStore() }),
    })) {
      for (const [url, matched] of [
        ['/kv?key=a', ['/kv?key=a', '/kv?key=a&token=t']],
        ['/kv?token=t&key=%61', ['/kv?key=a&token=t']],
        ['/kv?key=c', []],
        ['/kv?token=a', []],
        ['/kv', ['/kv?key=a', '/kv?key=b', '/kv?key=a&token=t', '/kv']],
      ]) {
        it(`${url} lists and deletes ${matched.length} of five entries in ${tier}`, async () => {
          const session = open(optionsOf());
          for (const each of URLS) await session.get(each);
          const listed = await listOf(session.cache.entries({ url }));
          const deleted = await session.cache.delete({ url });
          const gone = [];
          for (const each of URLS) if (!(await session.cache.has(each))) gone.push(each);
          expect([listed.length, deleted, gone]).to.eql([matched.length, matched.length, matched]);
        });
      }
    }

    it('tells pages apart by their token', async () => {
      const session = open();
      for (const token of ['a', 'b']) await session.get(`/list?page_token=${token}`);
      expect(await session.cache.delete({ url: '/list?page_token=a' })).to.equal(1);
      expect(await outcome(open().get('/list?page_token=b'))).to.equal('hit:2');
    });

    it('matches any value of an ignored parameter', async () => {
      const session = open({ ignoredParams: ['signature'] });
      await session.get('/kv?signature=a');
      expect(await session.cache.delete({ url: '/kv?signature=b' })).to.equal(1);
    });

    it('may be the redacted one from a listing', async () => {
      const session = open();
      await session.get('/kv?api_key=a');
      const [{ url }] = await listOf(session.cache.entries());
      expect(await session.cache.delete({ url })).to.equal(1);
    });

    it('also stops a response under way, and still spares the other values', async () => {
      const session = open();
      await session.get('/kv?key=b');
      const answer = gate();
      world.serve(() => answer.opened.then(() => ({})));
      const call = session.get('/kv?key=a');
      await until(() => world.origin.count === 2);
      await session.cache.delete({ url: '/kv?key=a' });
      answer.open();
      await call;
      expect([await open().cache.has('/kv?key=a'), await open().cache.has('/kv?key=b')]).to.eql([
        false,
        true,
      ]);
    });
  });

  describe('a listing', () => {
    for (const [name, isShown, options] of [
      ...namesIn('page_token pageToken NextToken continuation-token $skiptoken sort_key').map((any) => [
        any,
        true,
      ]),
      ...namesIn('key token api_key access_token page_secret sort_api_key').map((any) => [any, false]),
      ['page_token', false, { secrets: ['page_token'] }],
      ['page_token', false, { ignoredParams: ['page_token'] }],
    ]) {
      it(`${isShown ? 'shows' : 'hides'} ${name}${options ? ` in \`${Object.keys(options)}\`` : ''}`, async () => {
        const session = open(options);
        await session.get(`/list?${name}=the-value`);
        const [{ url }] = await listOf(open(options).cache.entries());
        expect(url).to.equal(`${world.url}/list?${name}=${isShown ? 'the-value' : 'REDACTED'}`);
        expect(textOfFiles(world.dir).includes('the-value')).to.equal(isShown);
      });
    }
  });
});
