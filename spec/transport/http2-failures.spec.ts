import { constants } from 'node:http2';
import { PassThrough, Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { NetworkError, TimeoutError } from '../../lib/index.js';
import { startFrameOrigin, startHttp2Origin } from '../support/http2.js';
import { describeWith } from '../support/servers.js';
import { outcome, rejection, times, until, useWorld } from '../support/world.js';

const {
  NGHTTP2_NO_ERROR: NO_ERROR,
  NGHTTP2_INTERNAL_ERROR: INTERNAL_ERROR,
  NGHTTP2_REFUSED_STREAM: REFUSED_STREAM,
  NGHTTP2_CANCEL: CANCEL,
  NGHTTP2_HTTP_1_1_REQUIRED: HTTP_1_1_REQUIRED,
} = constants;

/** The ways in which a stream may end without END_STREAM. */
const CUTS = {
  'RST_STREAM with NO_ERROR': (stream) => stream.reset(NO_ERROR),
  'RST_STREAM with CANCEL': (stream) => stream.reset(CANCEL),
  'RST_STREAM with INTERNAL_ERROR': (stream) => stream.reset(INTERNAL_ERROR),
  'a closed socket': (stream) => stream.connection.socket.end(),
  'GOAWAY and a closed socket': (stream) => (stream.goaway(stream.id), stream.connection.socket.end()),
  'GOAWAY with an error': (stream) => stream.goaway(stream.id, INTERNAL_ERROR),
  'GOAWAY with REFUSED_STREAM': (stream) => stream.goaway(stream.id, REFUSED_STREAM),
};

describeWith(['openssl'], 'http2 failures', () => {
  const world = useWorld();
  const expectReset = async (call) =>
    expect(await rejection(call))
      .to.be.instanceOf(NetworkError)
      .and.include({ code: 'ECONNRESET' });
  const unending = () => {
    const body = new PassThrough();
    body.write('start');
    return body;
  };

  describe('requests that were not processed', () => {
    for (const method of ['GET', 'POST']) {
      it(`finishes fifty ${method}s when GOAWAY follows every fifth stream`, async () => {
        let processed = 0;
        const site = await startFrameOrigin(world, (stream) => {
          if (stream.nth === 5) stream.goaway(stream.id);
          if (stream.nth <= 5) stream.respond(String(++processed));
        });
        const session = site.session();
        const responses = await times(50, (index) => session.request(method, `${site.url}/${index}`));
        expect([new Set(responses.map((any) => any.text())).size, processed]).to.eql([50, 50]);
        expect(site.streams.length).to.be.above(50);
      });
    }

    it("finishes them too when Node's server closes each session at its fifth stream", async () => {
      const site = await startHttp2Origin(world, ({ path }) => path);
      site.origin.server.on('session', (own) => own.on('stream', ({ id }) => id === 9 && own.close()));
      const session = site.session();
      expect(await times(50, (index) => outcome(session.get(`${site.url}/${index}`)))).to.eql(
        await times(50, (index) => `miss:/${index}`),
      );
      expect(site.origin.connections).to.be.at.least(10);
    });

    const refusals = {
      REFUSED_STREAM: (stream) => stream.reset(REFUSED_STREAM),
      'a GOAWAY that takes no stream': (stream) => stream.goaway(0),
      'a GOAWAY with an error that takes no stream': (stream) => stream.goaway(0, INTERNAL_ERROR),
    };
    for (const [name, refuse] of Object.entries(refusals)) {
      it(`tries a POST three times in all after ${name}, and a stream body once`, async () => {
        const site = await startFrameOrigin(world, (stream) =>
          stream.number === 7 ? stream.respond('ok') : refuse(stream),
        );
        const session = site.session();
        await expectReset(session.post(site.url, { body: Readable.from(['a']) }));
        expect(site.streams).to.have.length(1);
        await expectReset(session.post(site.url, { body: 'a' }));
        expect(site.streams).to.have.length(4);
        expect((await session.post(site.url, { body: 'a' })).text()).to.equal('ok');
      });
    }

    it('turns to HTTP/1.1 when the origin requires it, and repeats only an idempotent request', async () => {
      const site = await startHttp2Origin(world, ({ headers }, { stream }) =>
        headers[':method'] ? stream.close(HTTP_1_1_REQUIRED) : 'ok',
      );
      expect((await site.session().get(site.url)).text()).to.equal('ok');
      const session = site.session();
      await expectReset(session.post(site.url));
      await session.post(site.url);
      expect(site.versions()).to.eql([2, 1, 2, 1]);
    });
  });

  describe('requests that may have been processed', () => {
    for (const [name, cut] of Object.entries(CUTS)) {
      it(`does not send a POST again after ${name}`, async () => {
        const site = await startFrameOrigin(world, (stream) =>
          stream.number === 2 ? cut(stream) : stream.respond('ok'),
        );
        const session = site.session();
        await session.get(site.url);
        await expectReset(session.post(site.url, { body: 'order' }));
        expect(site.streams).to.have.length(2);
      });
    }

    it('sends a GET again, once, when a reused connection is lost', async () => {
      const site = await startFrameOrigin(world, (stream) =>
        [1, 3].includes(stream.number)
          ? stream.respond(`${stream.number}`)
          : stream.connection.socket.destroy(),
      );
      const session = site.session({ ttl: 0 });
      await session.get(site.url);
      expect((await session.get(site.url)).text()).to.equal('3');
      await expectReset(session.get(site.url));
      expect(site.streams).to.have.length(5);
    });

    it('leaves a reset stream to `retry`', async () => {
      const site = await startFrameOrigin(world, (stream) =>
        stream.number < 3 ? stream.reset(INTERNAL_ERROR) : stream.respond('ok'),
      );
      const session = site.session();
      await expectReset(session.get(site.url));
      expect(await outcome(session.get(site.url, { retry: { calculateDelay: () => 1 } }))).to.equal(
        'miss:ok',
      );
    });
  });

  describe('bodies', () => {
    for (const [name, cut] of Object.entries(CUTS)) {
      it(`fails and does not store one that is cut off by ${name}`, async () => {
        const site = await startFrameOrigin(world, (stream) => {
          if (stream.number > 2) return stream.respond('whole');
          stream.head();
          stream.data('part');
          if (stream.number === 1) cut(stream);
        });
        const session = site.session();
        await expectReset(session.get(site.url));
        const { body } = await session.stream(site.url);
        cut(site.streams[1]);
        await expectReset(text(body));
        expect(await outcome(session.get(site.url))).to.equal('miss:whole');
      });

      it(`keeps a whole response that ${name} follows during an upload`, async () => {
        const piece = 'a'.repeat(16_000);
        const site = await startFrameOrigin(world, (stream) => {
          stream.head();
          for (let count = 0; count < 30; count++) stream.data(piece);
          stream.end();
          cut(stream);
        });
        const body = unending();
        const response = await site.session().stream(site.url, { method: 'POST', body });
        await until(() => body.destroyed);
        expect(await text(response.body)).to.equal(piece.repeat(30));
      });
    }

    it('fails one that is not as long as it says, and a malformed head, with no timeout', async () => {
      const heads = [{ 'content-length': 9 }, { 'content-length': 1 }, { connection: 'close' }];
      const site = await startFrameOrigin(world, (stream) =>
        stream.respond('part', 200, heads[stream.number - 1]),
      );
      const errors = await times(3, () => rejection(site.session({ timeout: Infinity }).get(site.url)));
      for (const error of errors)
        expect(error).to.be.instanceOf(NetworkError).and.include({ code: 'ERR_HTTP2' });
    });
  });

  describe('uploads', () => {
    it('resets one whose source fails, and never ends it', async () => {
      const site = await startFrameOrigin(world, () => undefined);
      const body = unending();
      const call = rejection(site.session().post(site.url, { body }));
      await until(() => site.streams[0]?.hasEnded === false);
      body.destroy(new Error('disk fault'));
      expect(await call)
        .to.be.instanceOf(NetworkError)
        .and.include({ code: 'ERR_UPLOAD' });
      await until(() => site.streams[0].resetWith === CANCEL);
      expect(site.streams[0].hasEnded).to.be.false;
    });

    it('stops one that is refused', async () => {
      const site = await startFrameOrigin(world, (stream) => stream.respond('too large', 413));
      const body = unending();
      expect((await site.session().post(site.url, { body })).text()).to.equal('too large');
      await until(() => body.destroyed && site.streams[0].resetWith === CANCEL);
      expect(site.streams[0].hasEnded).not.to.be.true;
    });

    it('goes on with one after a success', async () => {
      const site = await startFrameOrigin(world, (stream) => stream.respond('accepted'));
      const body = unending();
      expect((await site.session().post(site.url, { body })).text()).to.equal('accepted');
      body.end('rest');
      await until(() => site.streams[0].hasEnded);
    });

    it('gives up one that stalls, before a response or after', async () => {
      // This origin never widens its window.
      const site = await startFrameOrigin(world, (stream) => stream.number < 3 && stream.respond('accepted'));
      const session = site.session();
      await session.get(site.url);
      const options = { body: Buffer.alloc(1e6), timeout: 1500 };
      expect((await session.post(site.url, options)).text()).to.equal('accepted');
      expect(await rejection(session.post(site.url, options))).to.be.instanceOf(TimeoutError);
      await until(() => site.streams.slice(1).every(({ resetWith }) => resetWith === CANCEL));
    });
  });

  describe('timeouts and aborts', () => {
    it('times out when the origin stops reading its socket during an upload', async () => {
      const site = await startFrameOrigin(world, (stream) => {
        stream.widenWindows(1e9);
        stream.connection.socket.pause();
      });
      const call = site.session().post(site.url, { body: Buffer.alloc(5e7), timeout: 4000 });
      expect(await rejection(call)).to.be.instanceOf(TimeoutError);
    });

    it('cancels only the stream of an aborted call, or of a body that is closed early', async () => {
      const site = await startFrameOrigin(world, (stream) => stream.number > 1 && stream.head());
      const [session, controller] = [site.session({ ttl: 0 }), new AbortController()];
      const aborted = rejection(session.get(`${site.url}/a`, { signal: controller.signal }));
      await until(() => site.streams.length === 1);
      const [closed, kept] = [await session.stream(`${site.url}/b`), await session.stream(`${site.url}/c`)];
      controller.abort('enough');
      closed.body.destroy();
      await until(() => site.streams.slice(0, 2).every(({ resetWith }) => resetWith === CANCEL));
      site.streams[2].end('whole');
      expect([await aborted, await text(kept.body), site.connections.length]).to.eql(['enough', 'whole', 1]);
    });

    it('times out in a body', async () => {
      const site = await startFrameOrigin(world, (stream) =>
        stream.number === 1 ? stream.respond('') : stream.head(),
      );
      const session = site.session({ ttl: 0 });
      await session.get(site.url);
      expect(await rejection(session.get(site.url, { timeout: 200 }))).to.be.instanceOf(TimeoutError);
      await until(() => site.streams[1]?.resetWith === CANCEL);
    });

    it('lets other calls finish on the connection of one that timed out, and then closes it', async () => {
      const site = await startFrameOrigin(world, () => undefined);
      const session = site.session({ ttl: 0 });
      const slow = session.get(`${site.url}/slow`);
      await until(() => site.streams.length === 1);
      expect(await rejection(session.get(site.url, { timeout: 200 }))).to.be.instanceOf(TimeoutError);
      site.streams[0].respond('slow');
      expect((await slow).text()).to.equal('slow');
      await until(() => site.sockets.size === 0);
    });

    it('keeps a connection when the short body of a redirect is given up', async () => {
      const site = await startFrameOrigin(world, (stream) =>
        stream.number < 4
          ? stream.head(302, { location: `/${stream.number}`, 'content-length': 100 })
          : stream.respond('ok'),
      );
      expect([(await site.session().get(site.url)).text(), site.connections.length]).to.eql(['ok', 1]);
    });

    it('takes another connection after a body of unknown length is given up', async () => {
      const site = await startFrameOrigin(world, (stream) => stream.head());
      const session = site.session({ ttl: 0 });
      for (const path of ['a', 'b']) {
        (await session.stream(`${site.url}/${path}`)).body.destroy();
        await until(() => site.streams.at(-1).resetWith === CANCEL);
      }
      expect(site.connections).to.have.length(2);
    });

    it('waits for a slow origin, whether or not it answers a PING', async () => {
      const site = await startFrameOrigin(
        world,
        (stream) => (stream.connection.isDead = stream.number === 1),
      );
      const calls = [];
      for (const count of [1, 2]) {
        calls.push(site.session({ ttl: 0 }).get(site.url));
        await until(() => site.streams.length === count);
      }
      // A second PING on one connection shows that the other has been silent since well before its own.
      await until(() => site.pings === 1);
      site.streams[1].head();
      await until(() => site.pings === 2);
      site.streams[0].respond('late');
      site.streams[1].end('late');
      expect((await Promise.all(calls)).map((response) => response.text())).to.eql(['late', 'late']);
    });

    it('leaves one that has gone silent', async () => {
      const site = await startFrameOrigin(world, (stream) => stream.respond(`${stream.connection.number}`));
      const session = site.session({ ttl: 0 });
      await session.get(site.url);
      site.connections[0].isDead = true;
      expect(await rejection(session.get(site.url, { timeout: 200 }))).to.be.instanceOf(TimeoutError);
      expect((await session.get(site.url)).text()).to.equal('2');
    });
  });
});
