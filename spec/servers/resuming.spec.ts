import { once } from 'node:events';
import { utimesSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { expect } from 'chai';
import { NetworkError } from '../../lib/index.js';
import { bytesFrom, digestOf, MB } from '../support/ranges.js';
import { describeWith, startApache, startNginx } from '../support/servers.js';
import { rejection, useWorld } from '../support/world.js';

const SERVERS = [
  [['nginx', 'openssl'], startNginx],
  [['apache2'], startApache],
];

for (const [programs, start] of SERVERS) {
  describeWith(programs, `parts of a file from ${programs[0]}`, () => {
    const world = useWorld();
    let server;
    before(async () => (server = await start()));
    after(() => server.stop());

    function publish(seed) {
      const [path, bytes] = [join(server.root, 'large.bin'), bytesFrom(seed, 12 * MB)];
      writeFileSync(path, bytes);
      utimesSync(path, 1e9 + seed, 1e9 + seed);
      return bytes;
    }

    /** Passes bytes on, counts them, and hangs up once at `cutAt`. */
    async function startRelay(cutAt) {
      const relay = { bytes: 0, cutAt };
      const listener = createServer((client) => {
        const upstream = connect(Number(new URL(server.url).port), '127.0.0.1');
        for (const socket of [client, upstream]) {
          socket.on('error', () => undefined);
          world.defer(() => socket.destroy());
        }
        client.pipe(upstream).pipe(client);
        upstream.on('data', (chunk) => {
          if ((relay.bytes += chunk.length) < relay.cutAt) return;
          Object.assign(relay, { bytes: 0, cutAt: Infinity });
          upstream.destroy();
          client.end();
        });
      });
      await once(listener.listen(0, '127.0.0.1'), 'listening');
      world.defer(() => void listener.close());
      return Object.assign(relay, { url: `http://127.0.0.1:${listener.address().port}/large.bin` });
    }

    for (const changes of [false, true]) {
      it(
        changes ? 'are dropped if it changes' : 'spare a download what came before it was cut off',
        async () => {
          let bytes = publish(1);
          const [relay, path] = [await startRelay(9 * MB), join(world.root, 'saved')];
          expect(await rejection(world.session().download(relay.url, path))).to.be.instanceOf(NetworkError);
          if (changes) bytes = publish(2);
          await world.session().download(relay.url, path);
          expect(digestOf(path)).to.equal(digestOf(bytes));
          expect(relay.bytes).to.be.within(...(changes ? [12 * MB, 13 * MB] : [2 * MB, 5 * MB]));
          expect((await world.session().download(relay.url, path)).cacheStatus).to.equal('hit');
          expect(digestOf(path)).to.equal(digestOf(bytes));
        },
      );
    }

    it('that are fetched together become the whole', async () => {
      const [bytes, session, url] = [publish(3), world.session(), `${server.url}/large.bin`];
      const ranges = [`-${5 * MB}`, `0-${4 * MB}`, `${3 * MB}-${8 * MB}`];
      await Promise.all(ranges.map((range) => session.get(url, { headers: { range: `bytes=${range}` } })));
      const { cacheStatus, body } = await session.get(url);
      expect([cacheStatus, digestOf(body)]).to.eql(['hit', digestOf(bytes)]);
    });
  });
}
