import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import { CachedResponse } from '../../lib/index.js';
import { rejection, times, useWorld } from '../support/world.js';

const DOCUMENT = { id: 1, items: [{ tags: ['a', 'é'], price: { amount: 1.5 } }, null], note: '€' };

/** Enough for the parsed value to have been kept, and then copied. */
const READS = 4;

function containersIn(value) {
  return typeof value === 'object' && value !== null
    ? [value, ...Object.values(value).flatMap(containersIn)]
    : [];
}

describe('json() on a hit', () => {
  const world = useWorld();
  const serveJson = (body, type = 'application/json') =>
    world.serve(() => ({ headers: { 'content-type': type }, body }));

  const readers = {
    'a response': async (session, url = world.url) => (await session.get(url)).json(),
    fetch: async (session, url = world.url) => (await session.fetch(url)).json(),
  };
  for (const [name, read] of Object.entries(readers)) {
    it(`by ${name} gives each caller its own objects`, async () => {
      serveJson(JSON.stringify(DOCUMENT));
      const session = world.session();
      for (let count = 0; count < READS; count++) {
        const value = await read(session);
        expect(value).to.eql(DOCUMENT);
        for (const container of containersIn(value)) container[0] = 'changed';
      }
    });

    it(`by ${name} equals JSON.parse, in order and in prototypes`, async () => {
      const session = world.session({ disk: false });
      const odd = [
        '{"__proto__":{"a":{}},"constructor":[]}',
        '{"b":{},"2":[],"1":-0,"b":[1e400]}',
        'null',
        '""',
      ];
      const texts = [...odd, ...fc.sample(fc.json({ maxDepth: 4 }), { seed: 1, numRuns: 60 })];
      for (const [index, text] of texts.entries()) {
        serveJson(text);
        for (let count = 0; count < READS; count++) {
          const value = await read(session, `${world.url}/${index}`);
          expect(value).to.eql(JSON.parse(text));
          expect(JSON.stringify(value)).to.equal(JSON.stringify(JSON.parse(text)));
          const prototypes = containersIn(value).map((any) => Object.getPrototypeOf(any));
          expect(prototypes.filter((any) => any !== Object.prototype && any !== Array.prototype)).to.eql([]);
        }
      }
    });
  }

  it('takes JSON that is nested deeper than the stack', async () => {
    serveJson('['.repeat(100_000) + ']'.repeat(100_000));
    const session = world.session();
    for (const options of [undefined, undefined, undefined, { frozen: true }])
      expect((await session.get(world.url)).json(options)).to.have.length(1);
  });

  it('copies nothing that was added to Object.prototype', async () => {
    serveJson('{"a":{}}');
    const response = await world.session().get(world.url);
    Object.prototype.added = {};
    try {
      for (let count = 0; count < READS; count++) expect(Object.keys(response.json())).to.eql(['a']);
    } finally {
      delete Object.prototype.added;
    }
  });

  it('reads the body that its caller has changed, and the text of a subclass', async () => {
    serveJson('[1]');
    const session = world.session();
    await times(READS, async () => (await session.get(world.url)).json());
    const changed = await session.get(world.url);
    changed.body.write('[2]');
    class Guarded extends CachedResponse {
      text = () => super.text().slice(1);
    }
    const guarded = new Guarded({ url: world.url, body: ')[3]' });
    expect([changed.json(), changed.json({ frozen: true }), guarded.json()]).to.eql([[2], [2], [3]]);
    expect((await session.get(world.url)).json({ frozen: true })).to.eql([1]);
  });

  it('reads a text() that was put on the prototype, and passes over arguments that are not its own', async () => {
    serveJson('[1]');
    const response = await world.session().get(world.url);
    expect([response.json({ reviver: null }), response.json(0), response.json(null)]).to.eql([[1], [1], [1]]);
    const text = sinon.stub(CachedResponse.prototype, 'text').returns('[2]');
    world.defer(() => text.restore());
    expect(response.json()).to.eql([2]);
  });

  it('decodes anew once a revalidation has changed the charset', async () => {
    const headersFor = (charset) => ({ etag: '"1"', 'content-type': `application/json; charset=${charset}` });
    world.serve(() => ({ headers: headersFor('latin1'), body: Buffer.from('["\xe9"]', 'latin1') }));
    const session = world.session();
    const read = async (options) => {
      const response = await session.get(world.url, options);
      return [response.text(), response.json(), response.json({ frozen: true })].join();
    };
    for (let count = 0; count < READS; count++) expect(await read()).to.equal('["é"],é,é');
    world.serve(() => ({ status: 304, headers: headersFor('koi8-r') }));
    expect([await read({ cacheMode: 'no-cache' }), await read()]).to.eql(['["И"],И,И', '["И"],И,И']);
  });

  describe('with frozen: true', () => {
    const frozen = async (session, options) => (await session.get(world.url, options)).json({ frozen: true });

    it('is one deeply frozen value, from the miss on, beside copies that can be changed', async () => {
      serveJson(JSON.stringify(DOCUMENT));
      const session = world.session();
      const first = await frozen(session);
      expect([first, containersIn(first).filter((any) => !Object.isFrozen(any))]).to.eql([DOCUMENT, []]);
      for (let count = 0; count < READS; count++) {
        expect(await frozen(session)).to.equal(first);
        expect(containersIn((await session.get(world.url)).json()).filter(Object.isFrozen)).to.eql([]);
      }
    });

    it('stays the same past memory.maxAge and a 304, and changes with the body', async () => {
      world.serve(() => ({ headers: { etag: '"1"' }, body: '[1]' }));
      const session = world.session();
      const first = await frozen(session);
      world.tick(120);
      const reread = await session.get(world.url);
      expect([reread.source, reread.json({ frozen: true }) === first]).to.eql(['disk', true]);
      world.serve(() => ({ status: 304, headers: { etag: '"1"' } }));
      expect(await frozen(session, { cacheMode: 'no-cache' })).to.equal(first);
      world.serve(() => '[2]');
      expect([await frozen(session, { cacheMode: 'reload' }), await frozen(session)]).to.eql([[2], [2]]);
    });

    it('is frozen but not shared where it would not fit, or there is no memory tier', async () => {
      serveJson(JSON.stringify(Array.from({ length: 5000 }, () => ({}))));
      for (const memory of [{ maxSize: '100kB' }, false]) {
        const session = world.session({ memory });
        const values = [await frozen(session), await frozen(session), await frozen(session)];
        expect([new Set(values).size, values.every((value) => Object.isFrozen(value[0]))]).to.eql([3, true]);
        expect((await session.get(world.url)).source).to.equal(memory ? 'memory' : 'disk');
      }
    });

    it('names a wrong option, and what came instead of JSON', async () => {
      serveJson('<html>', 'text/html');
      const response = await world.session().get(world.url);
      expect(() => response.json({ frozen: 'yes' })).to.throw(TypeError, '`frozen`');
      expect(() => response.json({ frozen: true })).to.throw(SyntaxError, 'text/html');
    });
  });

  describe('by fetch', () => {
    const settled = (promise) => promise.catch((error) => error.name);
    const uses = {
      'read twice': async (response) => [await settled(response.json()), await settled(response.text())],
      'read after text()': async (response) => [await response.text(), await settled(response.json())],
      locked: (response) => (response.body.getReader(), settled(response.json())),
      cloned: async (response) => {
        const clone = response.clone();
        return [await settled(response.json()), await settled(clone.json())];
      },
      'cloned too late': async (response) => [
        await settled(response.json()),
        await settled(Promise.resolve().then(() => response.clone())),
      ],
      borrowed: (response) => response.json.call(new Response('[0]')),
    };
    const bodies = {
      JSON: ['[1]'],
      'a BOM': ['\ufeff[1]'],
      'two BOMs': ['\ufeff\ufeff[1]'],
      'no JSON': ['{'],
      nothing: [''],
      'another charset': ['["é"]', 'application/json; charset=latin1'],
      'bytes that are no UTF-8': [Buffer.from('["\xe9"]', 'latin1'), 'application/json; charset=utf-8'],
    };
    for (const [name, body] of Object.entries(bodies)) {
      it(`does as the platform's does with ${name}`, async () => {
        serveJson(...body);
        const session = world.session();
        for (const [use, run] of Object.entries(uses)) {
          const observe = async (response) => [await run(response), response.bodyUsed, response.body.locked];
          const expected = await observe(await fetch(world.url));
          for (let count = 0; count < READS; count++)
            expect(await observe(await session.fetch(world.url)), use).to.eql(expected);
        }
      });
    }

    it('rejects after an abort', async () => {
      serveJson('[1]');
      const session = world.session();
      await readers.fetch(session);
      const controller = new AbortController();
      const response = await session.fetch(world.url, { signal: controller.signal });
      controller.abort();
      expect((await rejection(response.json())).name).to.equal('AbortError');
    });
  });
});
