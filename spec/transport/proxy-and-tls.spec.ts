import { expect } from 'chai';
import sinon from 'sinon';
import { NetworkError } from '../../lib/index.js';
import { describeWith, makeCertificate, startSquid, startTlsOrigin } from '../support/servers.js';
import { outcome, rejection, until, useWorld } from '../support/world.js';

describeWith(['squid', 'openssl'], 'through a proxy', () => {
  const world = useWorld();
  let squid;
  before(async () => (squid = await startSquid()));
  after(() => squid.stop());

  it('sends HTTP requests, and caches them', async () => {
    const session = world.session({ proxy: squid.url });
    expect([await outcome(session.get(world.url)), await outcome(session.get(world.url))]).to.eql([
      'miss:1',
      'hit:1',
    ]);
    expect(await outcome(session.post(`${world.url}/b?c=1`, { json: 1 }))).to.equal('bypass:2');
    expect([
      world.origin.last.headers.via.includes('proxy.test'),
      world.origin.last.url,
      `${world.origin.last.body}`,
    ]).to.eql([true, '/b?c=1', '1']);
  });

  it('tunnels HTTPS, and still verifies the origin', async () => {
    const { origin, cert, url } = await startTlsOrigin(world);
    const session = world.session({ proxy: squid.url });
    expect(await rejection(session.get(url))).to.be.instanceOf(NetworkError);
    expect(await outcome(session.get(url, { https: { certificateAuthority: cert } }))).to.equal('miss:1');
    await session.close();
    await until(() => squid.log().includes(`CONNECT 127.0.0.1:${origin.port}`));
  });

  it("takes a refused tunnel as an error, not as the origin's answer", async () => {
    const error = await rejection(
      world.session({ proxy: squid.url, statuses: 'all' }).get('https://127.0.0.1:9/'),
    );
    expect(error).to.be.instanceOf(NetworkError).and.include({ code: 'ERR_PROXY_TUNNEL' });
  });

  it("reads the environment, NO_PROXY included, only with proxy: 'env'", async () => {
    const exempt = await world.startOrigin();
    const env = sinon
      .stub(process, 'env')
      .value({ HTTP_PROXY: squid.url, NO_PROXY: `other.test,127.0.0.1:${exempt.port}` });
    world.defer(() => env.restore());
    await world.session({ ttl: 0 }).get(world.url);
    for (const { url } of [world.origin, exempt]) await world.session({ proxy: 'env' }).get(url);
    expect([...world.origin.requests, exempt.last].map(({ headers }) => 'via' in headers)).to.eql([
      false,
      true,
      false,
    ]);
  });
});

describeWith(['openssl'], 'a client certificate', () => {
  const world = useWorld();
  const asksForOne = { requestCert: true, rejectUnauthorized: false };
  const whoAsks = ({ socket }) => socket.getPeerCertificate().subject?.CN ?? 'nobody';
  const as = (name) => {
    const { key, cert } = makeCertificate(world.root, name);
    return { key, certificate: cert, rejectUnauthorized: false };
  };

  it('is identity', async () => {
    const { url } = await startTlsOrigin(world, whoAsks, asksForOne);
    const [ann, bob] = [as('ann'), as('bob')];
    const session = world.session();
    const outcomes = [];
    for (const https of [ann, bob, { rejectUnauthorized: false }, ann])
      outcomes.push(await outcome(session.get(url, { https })));
    expect(outcomes).to.eql(['miss:ann', 'miss:bob', 'miss:nobody', 'hit:ann']);
  });

  it('is shown to no other origin, by redirect or past baseUrl', async () => {
    const other = await startTlsOrigin(world, whoAsks, asksForOne);
    const home = await startTlsOrigin(
      world,
      () => ({ status: 302, headers: { location: other.url } }),
      asksForOne,
    );
    const session = world.session({ baseUrl: home.url, https: as('ann') });
    expect([
      (await session.get('/')).text(),
      (await session.get(other.url)).text(),
      whoAsks(home.origin.last),
    ]).to.eql(['nobody', 'nobody', 'ann']);
  });
});
