import { expect } from 'chai';
import { outcome, useWorld } from '../support/world.js';

const [READ, WRITE] = ['{ count }', 'mutation { add }'];
const asGraphql = (body) => ({ body, headers: { 'content-type': 'application/graphql; charset=utf-8' } });
const persisted = (operationName) => ({ json: { operationName, extensions: { persistedQuery: {} } } });

function uploadOf(query) {
  const body = new FormData();
  body.set('operations', JSON.stringify({ query, variables: { file: null } }));
  body.set('0', new Blob(['content']), 'a.txt');
  return { body };
}

const WRITES = {
  'a mutation as application/graphql': asGraphql(WRITE),
  'a mutation that the URL chooses': {
    ...asGraphql('query A { count } mutation B { add }'),
    params: { operationName: 'B' },
  },
  'a mutation in a form': { form: { query: WRITE } },
  'a mutation in the URL': { params: { query: WRITE } },
  'a mutation in the URL, with variables in JSON': { params: { query: WRITE }, json: { variables: {} } },
  'a mutation with an upload': uploadOf(WRITE),
  'a mutation in JSON without a type': { body: `\n ${JSON.stringify({ query: WRITE })}` },
  'a mutation with an object for a default': {
    json: { query: 'mutation ($a: In = { b: 1 }) { add(a: $a) }' },
  },
  'a mutation beside a query, with neither chosen': { json: { query: `query A ${READ} ${WRITE}` } },
  'a subscription': { json: { query: 'subscription { count }' } },
  'a persisted CreatePost': persisted('CreatePost'),
  'a persisted delete_post': persisted('delete_post'),
  'a persisted LikeButtonMutation': persisted('LikeButtonMutation'),
};

const READS = {
  'a query as application/graphql': asGraphql(READ),
  'a query in a form': { form: { query: READ } },
  'a query with an upload': uploadOf(READ),
  'a query whose name starts with a verb': {
    json: { query: `query AddOns ${READ}`, operationName: 'AddOns' },
  },
  'a persisted Settings': persisted('Settings'),
  'a persisted LastUpdate': persisted('LastUpdate'),
  'a search for "mutation"': { json: { query: 'mutation' } },
  'a search that holds a mutation': { json: { query: `what is ${WRITE}` } },
  'a query that is an object': { json: { query: { match: WRITE } } },
  'a list of words': { json: ['query', null, 1] },
  'broken JSON': { body: '{"query": "mutation' },
  'other JSON': { json: { text: WRITE } },
};

describe('calls by POST', () => {
  const world = useWorld();
  const open = (options) => world.session({ baseUrl: world.url, methods: ['GET', 'POST'], ...options });

  async function secondOf(method, call, options) {
    const session = open(options);
    await session.request(method, '/api', call);
    return session.request(method, '/api', call);
  }

  for (const [what, call] of Object.entries(WRITES)) {
    it(`sends ${what} every time`, async () => {
      const second = await secondOf('POST', call);
      expect([second.text(), second.cacheReasonCode]).to.eql(['2', 'mutation']);
    });
  }

  for (const [what, call] of Object.entries(READS)) {
    it(`caches ${what}`, async () => expect(await outcome(secondOf('POST', call))).to.equal('hit:1'));
  }

  describe('a 200 that may report an error', () => {
    const ERRORS = '{"errors":[{"message":"no"}]}';
    const query = { json: { query: READ } };
    const rpc = { json: { jsonrpc: '2.0', method: 'count', id: 1 } };

    for (const [isStored, what, method, call, body] of [
      [false, '`errors` for a query by GET', 'GET', { params: { query: READ } }, ERRORS],
      [false, '`errors` for a persisted query by GET', 'GET', { params: { operationName: 'Feed' } }, ERRORS],
      [false, '`errors` for a query sent as its hash alone', 'POST', persisted(undefined), ERRORS],
      [false, '`errors` for application/graphql', 'POST', asGraphql(READ), ERRORS],
      [false, '`errors` after a byte order mark', 'POST', query, `\uFEFF${ERRORS}`],
      [false, 'an `error` for JSON-RPC by GET', 'GET', { params: { jsonrpc: '2.0' } }, '{"error":{}}'],
      [true, 'an empty `errors`', 'POST', query, '{"data":{},"errors":[]}'],
      [true, 'a null `errors`', 'POST', query, '{"data":{},"errors":null}'],
      [true, '`errors` in text that is not JSON', 'POST', query, 'no "errors" here'],
      [true, '`errors` for JSON-RPC', 'POST', rpc, ERRORS],
      [true, '`errors` for a search', 'GET', { params: { query: 'cats' } }, ERRORS],
      [true, 'an `error` for other JSON', 'POST', { json: { a: 1 } }, '{"error":{}}'],
    ]) {
      it(`is ${isStored ? '' : 'not '}stored with ${what}`, async () => {
        world.serve(() => ({ headers: { 'content-type': 'application/json' }, body }));
        expect((await secondOf(method, call)).cacheReasonCode).to.equal(isStored ? undefined : 'error-body');
      });
    }

    it("doesn't replace the last good result", async () => {
      const session = open();
      await session.post('/api', query);
      world.serve(() => ERRORS);
      await session.post('/api', { ...query, cacheMode: 'reload' });
      expect(await outcome(session.post('/api', query))).to.equal('hit:1');
    });
  });

  describe('with a method override', () => {
    for (const name of ['X-HTTP-Method-Override', 'X-HTTP-Method', 'X-Method-Override']) {
      it(`sends ${name}: delete every time`, async () => {
        const second = await secondOf('POST', { headers: { [name]: 'delete' } });
        expect([second.text(), second.cacheReason]).to.eql(['2', 'method DELETE is not cached']);
      });
    }

    const overriding = (method) => ({ headers: { 'x-http-method-override': method } });

    for (const [expected, what, method, call, options] of [
      ['hit:1', 'a POST that stands for a GET', 'POST', overriding('GET')],
      ['bypass:2', 'such a POST by default', 'POST', overriding('GET'), { methods: undefined }],
      ['hit:1', 'a GET, which nothing overrides', 'GET', overriding('DELETE')],
      ['hit:1', 'a PUT that `methods` lists', 'POST', overriding('PUT'), { methods: ['POST', 'PUT'] }],
      ['hit:1', "a DELETE under `methods: 'all'`", 'POST', overriding('DELETE'), { methods: 'all' }],
      ['hit:1', 'a DELETE with its own `ttl`', 'POST', { ...overriding('DELETE'), ttl: 60 }],
    ]) {
      it(`${expected === 'hit:1' ? 'caches' : 'sends'} ${what}`, async () => {
        expect(await outcome(secondOf(method, call, options))).to.equal(expected);
      });
    }

    it('outdates the collection as the method that it stands for would', async () => {
      const session = open();
      await session.get('/t?page=1');
      await session.post('/t/1', overriding('PATCH'));
      expect(await outcome(session.get('/t?page=1'))).to.equal('miss:3');
    });
  });
});

describe('a GraphQL document that is too long to read', () => {
  const world = useWorld();

  it('is sent as a write', async () => {
    const json = { query: `{ a(b: "${'\\n'.repeat(600_000)}") }` };
    const response = await world.session({ methods: ['POST'] }).post(world.url, { json });
    expect(response.cacheReasonCode).to.equal('mutation');
  });
});

describe('a persisted query by GET', () => {
  const world = useWorld();

  it('is not stored with `errors`', async () => {
    world.serve(() => '{"errors":[{"message":"PersistedQueryNotFound"}]}');
    const params = { extensions: JSON.stringify({ persistedQuery: { sha256Hash: 'a' } }) };
    expect((await world.session().get(world.url, { params })).cacheReasonCode).to.equal('error-body');
  });
});
