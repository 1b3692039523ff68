import { EventEmitter, getEventListeners } from 'node:events';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { countAlive } from '../support/garbage.js';
import { setGlobalOrigin } from '../support/global-origin.js';
import { rejection, times, until, useWorld } from '../support/world.js';

/** A signal as the older polyfills make it: no `reason`, and no `throwIfAborted`. */
function polyfilledSignal() {
  const events = new EventEmitter();
  const signal = {
    aborted: false,
    addEventListener: (name, listener) => events.on(name, listener),
    removeEventListener: (name, listener) => events.off(name, listener),
  };
  const abort = () => {
    signal.aborted = true;
    events.emit('abort');
  };
  return { signal, abort, events };
}

describe("session.fetch's arguments", () => {
  const world = useWorld();

  it('takes a Request as init, and options that are inherited or are getters', async () => {
    const { fetch } = world.session();
    const options = { method: 'PUT', headers: { 'x-a': '1' }, body: 'sent' };
    const getters = new Proxy({}, { get: (_, name) => options[name] });
    for (const init of [new Request('http://other.test', options), Object.create(options), getters]) {
      await fetch(world.url, init);
      const { method, headers, body } = world.origin.last;
      expect([method, headers['x-a'], String(body)]).to.eql(['PUT', '1', 'sent']);
    }
  });

  it('refuses an init that is no object', async () => {
    expect(await rejection(world.session().fetch(world.url, 'POST'))).to.be.instanceOf(TypeError);
  });

  it('takes anything that turns into a URL', async () => {
    const { fetch } = world.session({ baseUrl: world.url });
    const urlOf = async (url) => (await fetch({ toString: () => url })).url;
    expect([await urlOf(`${world.url}/a`), await urlOf('/b'), await urlOf(' data:,c')]).to.eql([
      `${world.url}/a`,
      `${world.url}/b`,
      'data:,c',
    ]);
  });

  it('refuses what has no text of its own, even under baseUrl', async () => {
    const { fetch } = world.session({ baseUrl: world.url });
    for (const input of [undefined, { url: world.url, method: 'DELETE' }])
      expect((await rejection(fetch(input))).message).to.contain('Invalid `url`');
  });

  it("resolves a relative URL against undici's global origin, unless there is a baseUrl", async () => {
    setGlobalOrigin(world, `${world.url}/dir/page`);
    expect((await world.session().fetch('../a')).url).to.equal(`${world.url}/a`);
    expect((await world.session({ baseUrl: `${world.url}/v1` }).fetch('/a')).url).to.equal(
      `${world.url}/v1/a`,
    );
  });

  it('refuses a stream that was read, in whole or in part, or is locked', async () => {
    const streams = await times(3, () => new Blob(['body']).stream());
    await text(streams[0]);
    const reader = streams[1].getReader();
    await reader.read();
    reader.releaseLock();
    streams[2].getReader();
    const readable = Readable.from(['body']);
    await text(readable);
    const { fetch } = world.session();
    for (const body of [...streams, readable]) {
      const error = await rejection(fetch(world.url, { method: 'POST', body, duplex: 'half' }));
      expect(error).to.be.instanceOf(TypeError);
    }
    expect(world.origin.count).to.equal(0);
  });

  it('cancels an upload with the reason of the abort', async () => {
    const { fetch } = world.session();
    for (const isUnderWay of [false, true]) {
      const controller = new AbortController();
      const reasons = [];
      const body = new ReadableStream({
        start: (source) => source.enqueue(new Uint8Array(1)),
        cancel: (reason) => void reasons.push(reason),
      });
      if (isUnderWay) world.origin.server.once('request', () => controller.abort('enough'));
      else controller.abort('enough');
      const init = { method: 'POST', body, duplex: 'half', signal: controller.signal };
      expect([await rejection(fetch(world.url, init)), reasons]).to.eql(['enough', ['enough']]);
    }
  });

  it('obeys a polyfilled signal, and puts one listener on it', async () => {
    const { fetch } = world.session();
    const { signal, abort, events } = polyfilledSignal();
    await times(20, async () => (await fetch(world.url, { signal })).text());
    expect(events.listenerCount('abort')).to.equal(1);
    world.serve(() => abort());
    for (const path of ['/during', '/after']) {
      expect((await rejection(fetch(world.url + path, { signal }))).name).to.equal('AbortError');
    }
    expect(world.origin.last.path).to.equal('/during');
  });

  it('obeys the signal of a Request that the caller has let go of', async () => {
    world.serve((_, response) => void response.write('half'));
    const controller = new AbortController();
    const response = await world.session().fetch(new Request(world.url, { signal: controller.signal }));
    await countAlive([]);
    controller.abort();
    await until(() => world.origin.last.socket.destroyed, 2000);
    expect((await rejection(response.text())).name).to.equal('AbortError');
  });

  it('leaves no listener on a signal once the bodies have been read or cancelled', async () => {
    const { fetch } = world.session();
    const { signal } = new AbortController();
    for (const path of ['/a', '/a']) await (await fetch(world.url + path, { signal })).text();
    for (const path of ['/a', '/b']) await (await fetch(world.url + path, { signal })).body.cancel();
    await until(() => getEventListeners(signal, 'abort').length === 0, 2000);
    expect(world.origin.count).to.equal(2);
  });

  it("keeps a user's hand-set cookie in the key, however the header is spelled", async () => {
    const { fetch } = world.session({ user: 'ann' });
    const bodyFor = async (Cookie) => (await fetch(world.url, { headers: { Cookie } })).text();
    expect([await bodyFor('sid=1'), await bodyFor('sid=2')]).to.eql(['1', '2']);
  });
});
