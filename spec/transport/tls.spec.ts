import { execFileSync } from 'node:child_process';
import { Agent } from 'node:https';
import { createSecureContext } from 'node:tls';
import { expect } from 'chai';
import { runScript } from '../support/processes.js';
import { describeWith, makeCertificate, startSquid, startTlsOrigin } from '../support/servers.js';
import { outcome, rejection, useWorld } from '../support/world.js';

describeWith(['openssl', 'squid'], 'TLS connections', () => {
  const world = useWorld();
  let squid;
  before(async () => (squid = await startSquid()));
  after(() => squid.stop());

  const asksForOne = { requestCert: true, rejectUnauthorized: false };
  const whoAsks = ({ socket }) => socket.getPeerCertificate().subject?.CN ?? 'nobody';
  const pfxOf = (name) => {
    const { keyPath, certPath } = makeCertificate(world.root, name);
    return execFileSync('openssl', [
      'pkcs12',
      '-export',
      '-inkey',
      keyPath,
      '-in',
      certPath,
      '-passout',
      'pass:p',
    ]);
  };
  const ownAgent = () => {
    const https = new Agent({ keepAlive: true });
    world.defer(() => https.destroy());
    return { agent: { https } };
  };
  const routes = {
    direct: () => ({}),
    tunnelled: () => ({ proxy: squid.url }),
    "a caller's agent": ownAgent,
  };

  for (const [route, optionsOf] of Object.entries(routes)) {
    for (const connection of ['keep-alive', 'close']) {
      describe(`${route}, with Connection: ${connection}`, () => {
        const start = async () => {
          const site = await startTlsOrigin(world, whoAsks, asksForOne);
          const https = { certificateAuthority: site.cert };
          return {
            ...site,
            session: world.session({ ...optionsOf(), ttl: 0, headers: { connection }, https }),
          };
        };

        it('sends each call under its own certificate, and reuses what it may', async () => {
          const { session, url, origin } = await start();
          const [ann, bob] = [pfxOf('ann'), pfxOf('bob')];
          const names = [];
          for (const buf of [ann, bob, ann, bob])
            names.push((await session.get(url, { https: { pfx: [{ buf, passphrase: 'p' }] } })).text());
          expect(names).to.eql(['ann', 'bob', 'ann', 'bob']);
          expect(origin.connections).to.equal(connection === 'close' ? 4 : 2);
        });

        it("runs a call's checkServerIdentity after calls with none or another", async () => {
          const { session, url } = await start();
          const pinning = (isRight) => ({
            checkServerIdentity: () => (isRight ? undefined : new Error('wrong pin')),
          });
          await session.get(url);
          await session.get(url, { https: pinning(true) });
          expect((await rejection(session.get(url, { https: pinning(false) }))).message).to.contain(
            'wrong pin',
          );
        });
      });
    }
  }

  it('keeps no connection for a checkServerIdentity that is written inline', async () => {
    const { url, cert, origin } = await startTlsOrigin(world);
    const { agent } = ownAgent();
    agent.https.maxTotalSockets = 2;
    const session = world.session({ agent, ttl: 0, https: { certificateAuthority: cert } });
    for (let call = 0; call < 5; call++)
      await session.get(url, { https: { checkServerIdentity: () => undefined } });
    const https = { checkServerIdentity: () => undefined };
    for (let call = 0; call < 5; call++) await session.get(url, { https });
    expect(origin.connections).to.be.within(7, 10);
    expect(Object.values(agent.https.freeSockets).flat().length).to.be.at.most(1);
  });

  it('keeps apart what agents with other certificates, or no verification, have fetched', async () => {
    const { url, cert: ca } = await startTlsOrigin(world, whoAsks, asksForOne);
    const as = (name) => ({ ca, pfx: pfxOf(name), passphrase: 'p' });
    const inContext = (name) => ({ secureContext: createSecureContext(as(name)) });
    const ann = as('ann');
    const outcomes = [];
    for (const options of [
      ann,
      as('bob'),
      { rejectUnauthorized: false },
      {},
      ann,
      inContext('cy'),
      inContext('di'),
    ])
      outcomes.push(
        await outcome(world.session({ agent: { https: new Agent(options) } }).get(url)).catch(
          () => 'refused',
        ),
      );
    expect(outcomes).to.eql([
      'miss:ann',
      'miss:bob',
      'miss:nobody',
      'refused',
      'hit:ann',
      'miss:cy',
      'miss:di',
    ]);
  });

  it('names the option for a wrong passphrase, a path for a certificate, and a version that is refused', async () => {
    const { url, cert } = await startTlsOrigin(world, whoAsks, { minVersion: 'TLSv1.3' });
    const demanding = await startTlsOrigin(world, whoAsks, {
      requestCert: true,
      ca: cert,
      maxVersion: 'TLSv1.2',
    });
    for (const [target, https, named] of [
      [url, { pfx: pfxOf('ann'), passphrase: 'wrong' }, '`https.passphrase`'],
      [url, { certificate: 'ann.pem' }, 'not their paths'],
      [url, { maxVersion: 'TLSv1.2' }, '`https.minVersion`'],
      [demanding.url, { rejectUnauthorized: false }, '`https.certificate`'],
    ])
      expect((await rejection(world.session({ https }).get(target))).message).to.contain(named);
  });

  it("takes got's spelling of a pfx item", async () => {
    const { url, cert } = await startTlsOrigin(world, whoAsks, asksForOne);
    const https = { certificateAuthority: cert, pfx: [{ buffer: pfxOf('ann'), passphrase: 'p' }] };
    expect((await world.session({ https }).get(url)).text()).to.equal('ann');
  });

  it("lets a call's certificate replace the session's in another form, in the key too", async () => {
    const { url, cert } = await startTlsOrigin(world, whoAsks, asksForOne);
    const ann = makeCertificate(world.root, 'ann');
    const forms = [
      { key: ann.key, certificate: ann.cert },
      { pfx: pfxOf('bob'), passphrase: 'p' },
    ];
    const outcomes = [];
    for (const [own, other] of [forms, forms.toReversed()]) {
      const session = world.session({ disk: false, https: { certificateAuthority: cert, ...own } });
      outcomes.push(await outcome(session.get(url)), await outcome(session.get(url, { https: other })));
    }
    expect(outcomes).to.eql(['miss:ann', 'miss:bob', 'miss:bob', 'miss:ann']);
  });

  it('names the option that would trust an origin, and that option does', async () => {
    const { url, cert } = await startTlsOrigin(world);
    const { code, message } = await rejection(world.session().get(url));
    expect([code, message.includes('`https.certificateAuthority`')]).to.eql([
      'DEPTH_ZERO_SELF_SIGNED_CERT',
      true,
    ]);
    expect((await world.session({ https: { certificateAuthority: cert } }).get(url)).ok).to.equal(true);
  });

  it('obeys NODE_TLS_REJECT_UNAUTHORIZED=0 unless told to verify, and keeps what it fetched apart', async () => {
    const { url, cert } = await startTlsOrigin(world);
    const script = async ({ CachedSession }, { url, cacheDir }) => {
      const session = new CachedSession({ cacheDir });
      const strict = await session
        .get(url, { https: { rejectUnauthorized: true } })
        .catch(({ code }) => code);
      return [strict, (await session.get(url)).text()];
    };
    const env = { ...process.env, NODE_TLS_REJECT_UNAUTHORIZED: '0' };
    expect(await runScript(script, { url, cacheDir: world.dir }, { env })).to.eql([
      'DEPTH_ZERO_SELF_SIGNED_CERT',
      '1',
    ]);
    expect(await outcome(world.session({ https: { certificateAuthority: cert } }).get(url))).to.equal(
      'miss:2',
    );
  });
});
