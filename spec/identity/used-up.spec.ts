import { expect } from 'chai';
import { EncryptedSerializer } from '../../lib/index.js';
import { outcome, useWorld } from '../support/world.js';

const TOKEN = 'f3a9c1d27b6e48059d1c';
const HTML = { 'content-type': 'text/html' };
const page = (text, headers = {}) => ({ headers: { ...HTML, ...headers }, body: `<input value="${text}">` });

function multipartOf(fields) {
  const body = new FormData();
  for (const [name, value] of Object.entries(fields)) body.set(name, value);
  return body;
}

/** What the origin answers, by path, when the token is in each place. */
const SOURCES = {
  HTML: { '/form': page(TOKEN) },
  JSON: { '/form': { body: JSON.stringify({ data: { t: TOKEN } }) } },
  'a header': { '/form': { headers: { 'x-csrf-token': TOKEN } } },
  "a redirect's target": { '/form': { status: 302, headers: { location: `/step?t=${TOKEN}` } } },
  "a redirect's header": { '/form': { status: 302, headers: { location: '/step', 'x-nonce': TOKEN } } },
};

const WAYS_BACK = {
  'a form': { form: { t: TOKEN } },
  JSON: { json: { input: { t: TOKEN } } },
  multipart: { body: multipartOf({ file: new Blob(['text']), t: TOKEN }) },
  'a header': { headers: { 'x-check': TOKEN } },
  'the query': { params: { t: TOKEN } },
};

const OTHER_WAYS_BACK = {
  'a form given as text': { body: `a=1&t=${TOKEN}` },
  XML: { body: `<order><check>${TOKEN}</check></order>` },
  'the whole body': { body: TOKEN },
  'a bearer': { auth: { bearer: TOKEN } },
  'a hand-set cookie': { headers: { cookie: `check=${TOKEN}` } },
  'a JSON array': { json: { params: [TOKEN] } },
  'multipart, after a large file': { body: multipartOf({ file: new Blob(['x'.repeat(1e6)]), csrf: TOKEN }) },
  'a form with many other ids': {
    form: {
      ...Object.fromEntries(Array.from({ length: 40 }, (_, index) => [`row${index}`, `a1b2c3d4e${index}`])),
      _csrf: TOKEN,
    },
  },
};

describe('a stored response that a write has used', () => {
  const world = useWorld();
  const open = (options) => world.session({ baseUrl: world.url, ...options });
  const serve = (answers) => world.serve(({ path }) => answers[path] ?? {});

  /** Whether the form and another page are still stored after the write. */
  async function keptAfter(write, options, path = '/send') {
    const session = open(options);
    for (const url of ['/form', '/other']) await session.get(url);
    await session.post(path, write);
    const reader = options?.disk === false ? session : open(options);
    return { form: await reader.cache.has('/form'), other: await reader.cache.has('/other') };
  }

  const USED_UP = { form: false, other: true };
  const KEPT = { form: true, other: true };

  for (const [source, answers] of Object.entries(SOURCES)) {
    for (const [way, write] of Object.entries(WAYS_BACK)) {
      it(`goes when a token from ${source} is sent back in ${way}`, async () => {
        serve(answers);
        expect(await keptAfter(write)).to.eql(USED_UP);
      });
    }
  }

  for (const [way, write] of Object.entries(OTHER_WAYS_BACK)) {
    it(`goes when its token is sent back in ${way}`, async () => {
      serve(SOURCES.HTML);
      expect(await keptAfter(write)).to.eql(USED_UP);
    });
  }

  it("goes when its token is sent back in the path of the form's action", async () => {
    serve({ '/form': { headers: HTML, body: `<form method="post" action="/send/${TOKEN}">` } });
    expect(await keptAfter({}, {}, `/send/${TOKEN}`)).to.eql(USED_UP);
  });

  for (const [escaping, written] of Object.entries({
    'HTML entities': 'k3Jx&#43;9fQz7Lm2Vb8&#x2F;Tq1&#61;',
    'JSON escapes': 'k3Jx\\u002B9fQz7Lm2Vb8\\/Tq1\\u003d',
    'percent signs': 'k3Jx%2B9fQz7Lm2Vb8%2FTq1%3D',
  })) {
    for (const way of ['form', 'json']) {
      it(`goes when a token written with ${escaping} is sent back as ${way}`, async () => {
        serve({ '/form': page(written) });
        expect(await keptAfter({ [way]: { t: 'k3Jx+9fQz7Lm2Vb8/Tq1=' } })).to.eql(USED_UP);
      });
    }
  }

  for (const name of ['csrfmiddlewaretoken', 'authenticity_token', '_wpnonce', '__VIEWSTATE']) {
    it(`goes for a short, plain token named ${name}`, async () => {
      serve({ '/form': page('abc'), '/other': page('abcdef') });
      expect(await keptAfter({ form: { [name]: 'abc' } })).to.eql(USED_UP);
    });
  }

  for (const [where, options] of Object.entries({
    'in memory alone': { disk: false },
    'on disk alone': { memory: false },
    'on disk alone, as a variant': { memory: false, headers: { 'accept-language': 'de' } },
    encrypted: { memory: false, serializer: new EncryptedSerializer({ key: Buffer.alloc(32, 7) }) },
    'under `invalidateOnWrite: false`': { invalidateOnWrite: false },
  })) {
    it(`goes when it is stored ${where}`, async () => {
      serve(SOURCES.HTML);
      expect(await keptAfter(WAYS_BACK.JSON, options)).to.eql(USED_UP);
    });
  }

  it('goes when it was a hit, and the answer to the write is lost', async () => {
    world.serve(({ method, socket }) => (method === 'POST' ? void socket.destroy() : page(TOKEN)));
    await open().get('/form');
    const session = open();
    expect((await session.get('/form')).cacheStatus).to.equal('hit');
    await session.post('/send', WAYS_BACK.JSON).catch(() => {});
    expect(await open().cache.has('/form')).to.equal(false);
  });

  it('goes each time that it is fetched again and used with the same token', async () => {
    serve(SOURCES.HTML);
    const session = open();
    for (let round = 0; round < 3; round++) {
      expect((await session.get('/form')).cacheStatus).to.equal('miss');
      await session.post('/send', WAYS_BACK.JSON);
    }
  });

  it('goes when it was read through fetch', async () => {
    serve(SOURCES.HTML);
    const session = open();
    await (await session.fetch(`${world.url}/form`)).text();
    await session.fetch(`${world.url}/send`, { method: 'PUT', body: new URLSearchParams({ t: TOKEN }) });
    expect(await open().cache.has('/form')).to.equal(false);
  });

  describe('on a site that checks the cookie that came with its form', () => {
    /** `needsToken` false is a site with a cookie and no field. */
    function serveSite({ needsToken, type = 'text/html', refusal = 403 }) {
      world.serve(({ method, headers, body, number }) => {
        const id = `${TOKEN}${number}`;
        const given = { 'content-type': type, 'set-cookie': `sid=s${id}` };
        if (method === 'GET') return { headers: given, body: needsToken ? id : 'form' };
        const isValid = needsToken ? headers.cookie === `sid=s${body}` : headers.cookie !== undefined;
        return { status: isValid ? 200 : refusal };
      });
    }

    async function run(options) {
      const session = open(options);
      return (await session.post('/send', { body: (await session.get('/form')).text() })).status;
    }

    for (const [what, site] of Object.entries({
      'a token and a cookie': { needsToken: true },
      "a page's cookie alone": { needsToken: false },
      "an API's cookie alone": { needsToken: false, type: 'application/json' },
      'a cookie alone, refused with a 419': { needsToken: false, refusal: 419 },
    })) {
      for (const memory of [true, false]) {
        it(`lets every run write with ${what} (memory: ${memory})`, async () => {
          serveSite(site);
          expect([await run({ memory }), await run({ memory }), await run({ memory })]).to.eql([
            200, 200, 200,
          ]);
        });
      }

      it(`fails only once with ${what}, after a run that never wrote`, async () => {
        serveSite(site);
        await open().get('/form');
        expect([await run(), await run(), await run()]).to.eql([site.refusal ?? 403, 200, 200]);
      });
    }
  });

  describe('is not', () => {
    for (const [what, answer, write] of [
      ['one whose token the write left out', page(TOKEN), { form: { t: 'a1b2c3d4e5f6' } }],
      ['one that shares a word with it', page('international'), { form: { text: 'international' } }],
      ['one that shares a number with it', page('20300101'), { json: { day: 20300101 } }],
      ['one that names its client', page(TOKEN), { headers: { 'user-agent': TOKEN, 'x-request-id': TOKEN } }],
      ["one that set a balancer's cookie", page('', { 'set-cookie': `AWSALB=${TOKEN}` }), {}],
      [
        'a public one that set a preference',
        page('', { 'set-cookie': 'a=1', 'cache-control': 'max-age=9' }),
        {},
      ],
      ['one that set a cookie for another path', page('', { 'set-cookie': `sid=${TOKEN}; Path=/form` }), {}],
    ]) {
      it(what, async () => {
        serve({ '/form': answer });
        expect(await keptAfter(write)).to.eql(KEPT);
      });
    }

    it('one that was asked for by the id that the write sends', async () => {
      world.serve(() => page(TOKEN));
      const session = open();
      await session.get(`/items/${TOKEN}`);
      await session.post('/cart', { json: { item: TOKEN } });
      expect(await outcome(session.get(`/items/${TOKEN}`))).to.match(/^hit/);
    });

    it('one that only renewed the cookie that the caller set', async () => {
      world.serve(() => page('', { 'set-cookie': `sid=${TOKEN}` }));
      const session = open();
      await session.cookies.setCookie(`sid=${TOKEN}`, world.url);
      await session.get('/form');
      await session.post('/send');
      expect((await session.get('/form')).cacheStatus).to.equal('hit');
    });

    it('one whose token went with a GET or a cached POST', async () => {
      serve(SOURCES.HTML);
      const session = open({ methods: ['GET', 'POST'] });
      await session.get('/form');
      await session.get('/next', WAYS_BACK['the query']);
      await session.post('/search', WAYS_BACK.JSON);
      expect((await session.get('/form')).cacheStatus).to.equal('hit');
    });

    it('one of another site', async () => {
      serve(SOURCES.HTML);
      expect(await keptAfter(WAYS_BACK.JSON, {}, `http://localhost:${world.origin.port}/send`)).to.eql(KEPT);
    });

    it('one without cookies, when the write is refused', async () => {
      serve({ '/form': page(''), '/send': { status: 403 } });
      expect(await keptAfter({})).to.eql(KEPT);
    });

    it('deleted by a read-only session', async () => {
      serve(SOURCES.HTML);
      for (const url of ['/form', '/other']) await open().get(url);
      expect(await keptAfter(WAYS_BACK.JSON, { readOnly: true })).to.eql(KEPT);
    });
  });
});

describe('data that has an id which a write carries', () => {
  const world = useWorld();
  const id = 'proj_8f3a9c21';
  const entriesIn = async (session) => (await session.cache.info()).entries;
  beforeEach(() =>
    world.serve(({ path }) => ({ status: path === '/busy' ? 429 : 200, body: `{"of":"${id}"}` })),
  );

  for (const [where, count, path, json] of [
    ['path', 1, `/projects/${id}/star`, {}],
    ['body', 3, '/stars', { project: id }],
  ]) {
    it(`stays if the id is in the write's ${where}`, async () => {
      const session = world.session();
      for (let n = 0; n < count; n++) await session.get(`${world.url}/tasks/${n}`);
      await session.post(world.url + path, { json });
      expect(await entriesIn(session)).to.equal(count);
    });
  }

  it('stays if it answered a cached POST, as a completion that names its model does', async () => {
    const session = world.session({ methods: ['POST'] });
    for (const path of ['/complete', '/busy']) await session.post(world.url + path, { json: { model: id } });
    expect(await entriesIn(session)).to.equal(1);
  });
});
