import { expect } from 'chai';
import { buildSchema } from 'graphql';
import { createHandler } from 'graphql-http';
import quick from '../../lib/quick.js';
import { useWorld } from '../support/world.js';
import { outcomeAt } from './support.js';

const JSON_TYPE = { 'content-type': 'application/json' };
const READS_AND_POSTS = { methods: ['GET', 'POST'] };

const schema = buildSchema(`
  type Query { count: Int!, echo(text: String!): String!, mutation: Int!, errors: [String!]!, broken: Int }
  type Counter { count: Int! }
  type Mutation { add: Counter! }
`);

/** A counter behind graphql-http, which has no batches: a list is run one by one, as Apollo's server does. */
function graphqlServer() {
  let count = 0;
  const rootValue = {
    count: () => count,
    mutation: () => count,
    echo: ({ text }) => text,
    errors: () => ['none'],
    broken: () => Promise.reject(new Error('broken')),
    add: () => ({ count: ++count }),
  };
  const handle = createHandler({ schema, rootValue });

  return async ({ method, url, headers, body }) => {
    const run = async (operation) => {
      const [text, init] = await handle({ method, url, headers, body: JSON.stringify(operation) });
      return { ...init, body: text };
    };
    const sent = JSON.parse(body);
    if (!Array.isArray(sent)) return run(sent);
    const results = [];
    for (const operation of sent) results.push((await run(operation)).body);
    return { headers: JSON_TYPE, body: `[${results}]` };
  };
}

/** The values in a result, in order, with `!` for each error. */
function valuesOf(result) {
  if (Array.isArray(result)) return result.flatMap(valuesOf);
  const leavesOf = (value) => (value instanceof Object ? Object.values(value).flatMap(leavesOf) : [value]);
  return [...leavesOf(result.data ?? {}), ...(result.errors ?? []).map(() => '!')].filter(
    (leaf) => leaf !== null,
  );
}

const COUNT = { query: '{ count }' };
const ADD = { query: 'mutation { add { count } }' };
const BROKEN = { query: '{ count broken }' };
const BOTH = 'query Read { count } mutation Add { add { count } }';

const MUTATIONS = {
  'a plain mutation': ADD,
  'a mutation with a name and variables': {
    query: 'mutation Add($on: Boolean! = true){add{count @include(if: $on)}}',
    variables: { on: true },
  },
  'a mutation after comments and fragments': {
    query: '# query { count }\nfragment query on Counter { count }\n,# "\nmutation { add { ...query } }',
  },
  'a mutation that `operationName` chooses': { query: BOTH, operationName: 'Add' },
  'a mutation after a query whose string holds a brace': {
    query: 'query Read { echo(text: "\\" { #") } mutation Add { add { count } }',
    operationName: 'Add',
  },
  'a mutation in a batch': [{ query: '{ __typename @skip(if: true) }' }, ADD],
};

const QUERIES = {
  'a query': [COUNT, '0'],
  'a batch of queries': [[COUNT, COUNT], '0,0'],
  'a query that `operationName` chooses beside a mutation': [{ query: BOTH, operationName: 'Read' }, '0'],
  'a query with "mutation" in a string': [{ query: '{ echo(text: "} mutation {") }' }, '} mutation {'],
  'a query with "mutation" in a block string': [
    { query: '{ echo(text: """" } mutation {""") }' },
    '" } mutation {',
  ],
  'a query with "mutation" in a variable': [
    { query: 'query ($mutation: String!) { echo(text: $mutation) }', variables: { mutation: 'mutation {' } },
    'mutation {',
  ],
  'a query with "mutation" in a comment': [{ query: '# mutation { add }\n{ count }' }, '0'],
  'a query with "mutation" as an alias': [{ query: '{ mutation: count }' }, '0'],
  'a query with "mutation" as a field': [{ query: '{\nmutation\n}' }, '0'],
  'a query with "mutation" as its name': [{ query: 'query mutation { count }' }, '0'],
  'a query with "mutation" as the name of a fragment': [
    { query: 'fragment mutation on Query { count } { ...mutation }' },
    '0',
  ],
  'a query with "errors" among its data': [{ query: '{ errors }' }, 'none'],
};

const FAILURES = {
  'errors beside data': [BROKEN, '0,!'],
  'errors alone': [{ query: '{ unknown }' }, '!'],
  'errors in one result of a batch': [[COUNT, BROKEN], '0,0,!'],
};

/** Each way to POST JSON. Both give the response, for its `status` and `json()`. */
const WAYS = {
  'session.post': (session, url, json, options) => session.post(url, { json, ...options }),
  'session.fetch': (session, url, json, options) =>
    session.fetch(url, { method: 'POST', body: JSON.stringify(json), headers: JSON_TYPE, ...options }),
};

async function bodyOf200(call) {
  const response = await call;
  expect(response.status).to.equal(200);
  return response.json();
}

const twice = async (call) => [await call(), await call()];

describe('GraphQL', () => {
  const world = useWorld();
  let url;
  beforeEach(() => {
    world.serve(graphqlServer());
    url = `${world.url}/graphql`;
  });

  const resultOf = (call) => outcomeAt(world.origin, bodyOf200(call).then(valuesOf));

  async function expectReplays(send) {
    expect(await twice(() => send(BROKEN))).to.eql(['sent:0,!', 'hit:0,!']);
    expect(await twice(() => send(ADD))).to.eql(['sent:1', 'hit:1']);
  }

  for (const [way, post] of Object.entries(WAYS)) {
    describe(`through ${way}`, () => {
      const senderOn = (session, options) => (operation) => resultOf(post(session, url, operation, options));

      for (const [what, [query, answer]] of Object.entries(QUERIES)) {
        it(`caches ${what}`, async () => {
          const send = senderOn(world.session(READS_AND_POSTS));
          expect(await twice(() => send(query))).to.eql([`sent:${answer}`, `hit:${answer}`]);
        });
      }

      for (const [what, mutation] of Object.entries(MUTATIONS)) {
        it(`sends ${what} every time, and outdates the queries`, async () => {
          const send = senderOn(world.session(READS_AND_POSTS));
          await send(COUNT);
          expect(await twice(() => send(mutation))).to.eql(['sent:1', 'sent:2']);
          expect(await twice(() => send(COUNT))).to.eql(['sent:2', 'hit:2']);
        });
      }

      it('sends each of several equal mutations made at once', async () => {
        const send = senderOn(world.session(READS_AND_POSTS));
        const results = await Promise.all([send(ADD), send(ADD), send(ADD)]);
        expect(results).to.have.members(['sent:1', 'sent:2', 'sent:3']);
      });

      for (const [what, [query, answer]] of Object.entries(FAILURES)) {
        it(`doesn't store a 200 with ${what}, and keeps the other queries`, async () => {
          const send = senderOn(world.session(READS_AND_POSTS));
          await send(COUNT);
          expect(await twice(() => send(query))).to.eql([`sent:${answer}`, `sent:${answer}`]);
          expect(await send(COUNT)).to.equal('hit:0');
        });
      }

      it("replays mutations and errors with `methods: 'all'`", () =>
        expectReplays(senderOn(world.session({ methods: 'all' }))));

      it("replays mutations and errors with a call's own `ttl`", () =>
        expectReplays(senderOn(world.session(READS_AND_POSTS), { ttl: 60 })));

      it('replays neither with the `ttl` of withOptions', async () => {
        const session = world.session(READS_AND_POSTS);
        const send = (operation) => session.withOptions({ ttl: 60 }, () => senderOn(session)(operation));
        expect(await twice(() => send(BROKEN))).to.eql(['sent:0,!', 'sent:0,!']);
        expect(await twice(() => send(ADD))).to.eql(['sent:1', 'sent:2']);
        expect(await twice(() => send(COUNT))).to.eql(['sent:2', 'hit:2']);
      });
    });
  }

  it('replays mutations and errors through cached-session/quick', () =>
    expectReplays((json) => resultOf(quick.post(url, { json, cacheDir: world.dir }))));
});

describe('JSON-RPC', () => {
  const world = useWorld();
  const CALL = { jsonrpc: '2.0', id: 1, method: 'balance', params: [] };
  const FAILED = { jsonrpc: '2.0', id: 1, error: { code: -32000, message: 'Try again' } };
  const ANSWERED = { jsonrpc: '2.0', id: 1, result: 7 };

  for (const [way, post] of Object.entries(WAYS)) {
    describe(`through ${way}`, () => {
      /** Gives the number of requests that two equal calls take. */
      async function requestsFor(call, answer, options = READS_AND_POSTS) {
        world.serve(() => ({ headers: JSON_TYPE, body: JSON.stringify(answer) }));
        const session = world.session(options);
        expect(await twice(() => bodyOf200(post(session, world.url, call)))).to.eql([answer, answer]);
        return world.origin.count;
      }

      it("doesn't store a 200 with an `error`", async () => {
        expect(await requestsFor(CALL, FAILED)).to.equal(2);
      });

      it("doesn't store a batch with one `error`", async () => {
        expect(await requestsFor([CALL, { ...CALL, id: 2 }], [FAILED, { ...ANSWERED, id: 2 }])).to.equal(2);
      });

      it('stores a result whose `error` is null', async () => {
        expect(await requestsFor(CALL, { ...ANSWERED, error: null })).to.equal(1);
      });

      it('stores a result that has an `error` inside it', async () => {
        expect(await requestsFor(CALL, { ...ANSWERED, result: { error: 'reverted' } })).to.equal(1);
      });

      it("replays an `error` with `methods: 'all'`", async () => {
        expect(await requestsFor(CALL, FAILED, { methods: 'all' })).to.equal(1);
      });
    });
  }
});
