import { expect } from 'chai';
import fc from 'fast-check';
import { CachedRequest, KeyBuilder } from '../../lib/index.js';

const SETTINGS = { seed: 20300101, numRuns: 300 };
const builder = new KeyBuilder();

const text = fc.oneof(
  fc.constantFrom('', 'a', 'b', '&', '=', '+', ' ', '%41', 'A'),
  fc.string({ unit: 'grapheme', maxLength: 4 }),
);
const pairs = fc.array(
  fc.tuple(
    text.filter((name) => !name.includes('[]')),
    text,
  ),
  { maxLength: 5 },
);
const json = fc.oneof(
  fc.jsonValue({ maxDepth: 3 }),
  fc.dictionary(fc.constantFrom('a', 'b'), fc.constantFrom(1, '1', [1], null)),
);

const keyOfQuery = (query) => builder.build(new CachedRequest({ url: `http://site.test/?${query}` }));
const keyOfJson = (body) =>
  builder.build(
    new CachedRequest({
      url: 'http://site.test',
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body,
    }),
  );

const byName = (list) => list.toSorted(([a], [b]) => Number(a > b) - Number(a < b));
const escapeAll = (value) => Buffer.from(value).toString('hex').replace(/../g, '%$&');
const reorder = (order) => (_, value) =>
  value && typeof value === 'object' && !Array.isArray(value)
    ? Object.fromEntries(order(Object.entries(value)))
    : value;

describe('properties of keys', () => {
  it('agrees for a query however it is ordered and escaped', () => {
    const property = fc.property(pairs, (list) => {
      const respelt = byName(list).map((pair) => pair.map(escapeAll).join('='));
      expect(keyOfQuery(respelt.join('&'))).to.equal(keyOfQuery(new URLSearchParams(list)));
    });
    fc.assert(property, SETTINGS);
  });

  it('differs for queries that differ in any name or value', () => {
    const property = fc.property(pairs, text, text, (list, a, b) => {
      const keyWith = (pair) => keyOfQuery(new URLSearchParams([...list, pair]));
      expect(keyWith([a, b])).not.to.equal(keyOfQuery(new URLSearchParams(list)));
      expect(keyWith(['n', a]) === keyWith(['n', b])).to.equal(a === b);
      expect(keyWith([a, 'v']) === keyWith([b, 'v'])).to.equal(a === b);
    });
    fc.assert(property, SETTINGS);
  });

  it('agrees for JSON however it is ordered and spaced', () => {
    const property = fc.property(json, (value) => {
      const respelt = JSON.stringify(
        value,
        reorder((members) => members.reverse()),
        2,
      );
      expect(keyOfJson(respelt)).to.equal(keyOfJson(JSON.stringify(value)));
    });
    fc.assert(property, SETTINGS);
  });

  it('differs for JSON values that differ', () => {
    const property = fc.property(json, json, (a, b) => {
      const areEqual = JSON.stringify(a, reorder(byName)) === JSON.stringify(b, reorder(byName));
      expect(keyOfJson(JSON.stringify(a)) === keyOfJson(JSON.stringify(b))).to.equal(areEqual);
    });
    fc.assert(property, SETTINGS);
  });
});
