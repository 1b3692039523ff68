import { createClient } from '@supabase/supabase-js';
import { expect } from 'chai';
import { useWorld } from '../support/world.js';
import { outcomeAt } from './support.js';

const ONE_OBJECT = 'application/vnd.pgrst.object+json';

/** Answers as PostgREST does: `Accept`, the profile and `Prefer` shape the response, and there is no `Vary`. */
function postgrest() {
  const tables = {
    'public.items': [{ id: 1, name: 'pen' }],
    'public.items_archive': [{ id: 1, name: 'quill' }],
    'billing.items': [{ id: 1, name: 'fee' }],
  };
  const json = (value, headers = {}) => ({
    headers: { 'content-type': 'application/json; charset=utf-8', ...headers },
    body: JSON.stringify(value),
  });

  return ({ method, path, query, headers, body }) => {
    const name = path.replace('/rest/v1/', '');
    if (name === 'rpc/count_items') return json(tables['public.items'].length);
    if (name === 'me') return json([{ name: /^Bearer (\w+)/.exec(headers.authorization)[1] }]);

    const schema = headers[method === 'GET' ? 'accept-profile' : 'content-profile'] ?? 'public';
    const table = `${schema}.${name}`;
    const matches = (row) => !query.has('id') || query.get('id') === `eq.${row.id}`;
    if (method === 'POST') tables[table].push(JSON.parse(body));
    if (method === 'PATCH')
      for (const row of tables[table].filter(matches)) Object.assign(row, JSON.parse(body));
    if (method === 'DELETE') tables[table] = tables[table].filter((row) => !matches(row));
    if (method !== 'GET') return { status: method === 'POST' ? 201 : 204, body: '' };

    const rows = tables[table].filter(matches);
    const total = headers.prefer?.includes('count=exact') ? rows.length : '*';
    const range = { 'content-range': `${rows.length ? `0-${rows.length - 1}` : '*'}/${total}` };
    if (headers.accept === ONE_OBJECT) return json(rows[0], { ...range, 'content-type': ONE_OBJECT });
    return json(rows, range);
  };
}

/** A list as `[pen,ink]` and one row as `pen`, followed by the count if there is one. */
async function describeRows(query) {
  const { data, count } = await query.throwOnError();
  const rows = Array.isArray(data) ? `[${data.map(({ name }) => name)}]` : data.name;
  return count === null ? rows : `${rows} of ${count}`;
}

describe("Supabase's client", () => {
  const world = useWorld();
  beforeEach(() => world.serve(postgrest()));

  const connect = (session, accessToken = () => 'alice.1') =>
    createClient(world.url, 'anon-key', {
      global: { fetch: session.fetch },
      accessToken: async () => accessToken(),
      // The client insists on a WebSocket class, which Node 20 lacks. Nothing here subscribes.
      realtime: { transport: class {} },
    });
  const read = (query) => outcomeAt(world.origin, describeRows(query));

  describe('requests that differ only in a header', () => {
    const list = (db) => db.from('items').select();

    for (const [what, query, answer] of [
      ['single()', (db) => list(db).single(), 'pen'],
      ['another schema', (db) => list(db.schema('billing')), '[fee]'],
      ['an exact count', (db) => db.from('items').select('*', { count: 'exact' }), '[pen] of 1'],
    ]) {
      it(`keeps ${what} apart from the plain list, and hits both`, async () => {
        const db = connect(world.session());
        expect([await read(list(db)), await read(query(db))]).to.eql(['sent:[pen]', `sent:${answer}`]);
        expect([await read(list(db)), await read(query(db))]).to.eql(['hit:[pen]', `hit:${answer}`]);
        expect(world.origin.last.url).to.equal(world.origin.requests[0].url);
      });

      it(`doesn't answer the plain list with ${what} that an earlier run stored`, async () => {
        const first = world.session();
        await read(query(connect(first)));
        await first.close();
        const db = connect(world.session());
        expect([await read(list(db)), await read(query(db))]).to.eql(['sent:[pen]', `hit:${answer}`]);
      });
    }
  });

  describe('writes', () => {
    const readItems = async (db) => [
      await read(db.from('items').select()),
      await read(db.from('items').select().eq('id', 1)),
    ];

    for (const [what, write, status, all, first] of [
      ['an insert', (items) => items.insert({ id: 2, name: 'ink' }), 201, '[pen,ink]', '[pen]'],
      ['an update', (items) => items.update({ name: 'nib' }).eq('id', 1), 204, '[nib]', '[nib]'],
      ['a delete', (items) => items.delete().eq('id', 1), 204, '[]', '[]'],
    ]) {
      it(`outdates the table under every query after ${what}`, async () => {
        const db = connect(world.session());
        await readItems(db);
        expect(await write(db.from('items'))).to.include({ status });
        expect(await readItems(db)).to.eql([`sent:${all}`, `sent:${first}`]);
        expect(await readItems(db)).to.eql([`hit:${all}`, `hit:${first}`]);
      });

      it(`keeps the table's hits after ${what} in another table`, async () => {
        const db = connect(world.session());
        await readItems(db);
        expect(await write(db.from('items_archive'))).to.include({ status });
        expect(await readItems(db)).to.eql(['hit:[pen]', 'hit:[pen]']);
      });
    }

    it('sends every rpc, and outdates nothing else when it answers 200', async () => {
      const db = connect(world.session());
      const count = (args, options) =>
        outcomeAt(
          world.origin,
          db.rpc('count_items', args, options).then(({ data }) => data),
        );
      await readItems(db);
      await count({ shelf: 1 }, { get: true });
      expect([await count(), await count()]).to.eql(['sent:1', 'sent:1']);
      expect(await readItems(db)).to.eql(['hit:[pen]', 'hit:[pen]']);
      expect(await count({ shelf: 1 }, { get: true })).to.equal('hit:1');
    });
  });

  describe('access tokens', () => {
    const me = (db) => read(db.from('me').select());

    it('keeps the hits of a `user` whose token rotates, and sends the current token', async () => {
      let token = 'alice.1';
      const db = connect(world.session({ user: 'alice' }), () => token);
      expect(await me(db)).to.equal('sent:[alice]');
      token = 'alice.2';
      expect(await me(db)).to.equal('hit:[alice]');
      await read(db.from('items').select());
      expect(world.origin.last.headers).to.include({ authorization: 'Bearer alice.2', apikey: 'anon-key' });
    });

    it('keeps two users of one directory apart', async () => {
      const alice = connect(world.session({ user: 'alice' }), () => 'alice.1');
      const bob = connect(world.session({ user: 'bob' }), () => 'bob.1');
      expect([await me(alice), await me(bob)]).to.eql(['sent:[alice]', 'sent:[bob]']);
      expect([await me(alice), await me(bob)]).to.eql(['hit:[alice]', 'hit:[bob]']);
    });

    it('never shares between two tokens without `user`', async () => {
      const session = world.session();
      const as = (token) => me(connect(session, () => token));
      expect([await as('alice.1'), await as('bob.1'), await as('alice.2'), await as('alice.1')]).to.eql([
        'sent:[alice]',
        'sent:[bob]',
        'sent:[alice]',
        'hit:[alice]',
      ]);
    });
  });
});
