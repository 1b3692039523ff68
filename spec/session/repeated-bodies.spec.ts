import { expect } from 'chai';
import { KeyBuilder } from '../../lib/index.js';
import { outcome, useWorld } from '../support/world.js';

describe('a call with a body that is made again', () => {
  const world = useWorld();
  beforeEach(() =>
    world.serve(({ method, headers, body }) => `${method} ${headers['content-type']} ${body}`),
  );

  it('is told from one that differs in its body, its type, its method or its user', async () => {
    const session = world.session({ methods: ['POST', 'PUT'] });
    const calls = [
      () => session.post(world.url, { json: { a: 1 } }),
      () => session.post(world.url, { json: { a: 2 } }),
      () => session.post(world.url, { body: '{"a":1}' }),
      () => session.post(world.url, { form: { a: 1 } }),
      () => session.post(world.url, { body: 'a=1' }),
      () => session.post(world.url, { body: 'a=1', headers: { 'content-type': 'text/x' } }),
      () => session.post(world.url, { body: 'a=1', auth: { bearer: 'alice' } }),
      () => session.put(world.url, { body: 'a=1' }),
      () => session.post(world.url),
    ];
    const firsts = [];
    for (const call of calls) firsts.push(await call());
    for (let pass = 0; pass < 3; pass++) {
      for (const [index, call] of calls.entries()) {
        const { cacheStatus, cacheKey } = await call();
        expect([cacheStatus, cacheKey]).to.eql(['hit', firsts[index].cacheKey]);
      }
    }
    expect(world.origin.count).to.equal(calls.length);
  });

  it('sees a change to the object or the bytes that it was given', async () => {
    const session = world.session({ methods: ['POST'] });
    const [json, body] = [{ page: 1 }, Buffer.from('one')];
    const both = async () => [
      await outcome(session.post(world.url, { json })),
      await outcome(session.post(world.url, { body })),
    ];
    for (let pass = 0; pass < 3; pass++) await both();
    json.page = 2;
    body.write('two');
    expect(await both()).to.eql(['miss:POST application/json {"page":2}', 'miss:POST undefined two']);
  });

  it('sends its body again once the entry has expired', async () => {
    const session = world.session({ methods: ['POST'], ttl: 1 });
    const post = () => outcome(session.post(world.url, { body: 'text' }));
    for (let pass = 0; pass < 3; pass++) await post();
    world.tick(2);
    expect(await post()).to.equal('miss:POST undefined text');
  });

  it('still asks an override each time', async () => {
    let tenant = 'a';
    class ByTenant extends KeyBuilder {
      build = (request) => tenant + super.build(request);
    }
    const session = world.session({ methods: ['POST'], keyBuilder: new ByTenant() });
    const post = async () => (await session.post(world.url, { json: {} })).cacheStatus;
    const statuses = [await post(), await post(), await post()];
    tenant = 'b';
    expect([...statuses, await post()]).to.eql(['miss', 'hit', 'hit', 'miss']);
  });
});
