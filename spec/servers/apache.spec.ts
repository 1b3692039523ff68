import { createReadStream, readFileSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect } from 'chai';
import { describeWith, startApache } from '../support/servers.js';
import { until, useWorld } from '../support/world.js';

describeWith(['apache2'], 'against Apache', () => {
  const world = useWorld();
  let apache;
  before(async () => (apache = await startApache()));
  after(() => apache.stop());

  function publish(name, content, seconds = 1e9) {
    writeFileSync(join(apache.root, name), content);
    utimesSync(join(apache.root, name), seconds, seconds);
    return `${apache.url}/${name}`;
  }

  for (const [name, coding] of [
    ['a.txt', 'gzip'],
    ['a.css', 'br'],
  ]) {
    it(`revalidates in one request where it adds -${coding} to the ETag, and sees a change`, async () => {
      const url = publish(name, 'a'.repeat(5000));
      const session = world.session({ ttl: 1 });
      const next = () => world.tick(2) && session.get(url);
      const responses = [await next(), await next(), await next()];
      publish(name, 'b'.repeat(5000), 1e9 + 5);
      responses.push(await next());
      expect(responses.map((response) => `${response.cacheStatus} ${response.text()[0]}`)).to.eql([
        'miss a',
        'revalidated a',
        'revalidated a',
        'miss b',
      ]);
      for (const { headers } of responses) expect(headers.get('etag')).to.contain(`-${coding}"`);
      const statuses = () => apache.log().flatMap((line) => (line.endsWith(name) ? parseInt(line) : []));
      await until(() => statuses().length >= 4);
      expect(statuses()).to.eql([200, 304, 304, 200]);
    });
  }

  it('downloads a .tar.gz as it was published, and revalidates it', async () => {
    const file = gzipSync('a tar');
    const url = publish('a.tar.gz', file);
    const session = world.session({ ttl: 1 });
    for (const expected of ['miss', 'revalidated', 'revalidated']) {
      const { cacheStatus } = await session.download(url, join(world.root, 'saved'));
      expect([cacheStatus, readFileSync(join(world.root, 'saved'))]).to.eql([expected, file]);
      world.tick(2);
    }
    expect((await session.get(url)).text()).to.equal('a tar');
  });

  it('gets the 413 for a file that is too large', async () => {
    const url = publish('large', Buffer.alloc(50_000_000));
    const body = createReadStream(join(apache.root, 'large'));
    expect((await world.session().post(url, { body })).status).to.equal(413);
    await until(() => body.destroyed);
  });
});
