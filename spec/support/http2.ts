import { once } from 'node:events';
import { createSecureServer } from 'node:http2';
import { createServer as createTlsServer } from 'node:tls';
import { makeCertificate } from './servers.js';

function trackSockets(server) {
  const sockets = new Set();
  server.on('secureConnection', (socket) => {
    sockets.add(socket);
    socket.on('error', () => undefined).on('close', () => sockets.delete(socket));
  });
  return sockets;
}

/**
 * An origin like `world.origin` that speaks both protocols. `versions()` gives the protocol of each request, and
 * `session(options)` a session that trusts it and has `http2`.
 */
export async function startHttp2Origin(world, handler, options = {}) {
  const { key, cert } = makeCertificate(world.root, `origin${Math.random()}`);
  let sockets;
  const origin = await world.startOrigin(handler, (listener) => {
    const server = createSecureServer({ key, cert, allowHTTP1: true, ...options }, listener);
    sockets = trackSockets(server);
    const connections = new Set();
    server.on('connection', (socket) => connections.add(socket));
    // It lacks `closeAllConnections`, and its `close` returns nothing.
    const close = server.close.bind(server);
    return Object.assign(server, {
      close: (done) => (close(done), server),
      closeAllConnections: () => connections.forEach((any) => any.destroy()),
    });
  });
  return {
    origin,
    cert,
    sockets,
    url: origin.url.replace('http', 'https'),
    versions: () => origin.requests.map(({ headers }) => (headers[':method'] ? 2 : 1)),
    session: (own) => trusting(world, cert, own),
  };
}

function trusting(world, cert, options = {}) {
  return world.session({ http2: true, ...options, https: { certificateAuthority: cert, ...options.https } });
}

const [DATA, HEADERS, RST_STREAM, SETTINGS, PING, GOAWAY, WINDOW_UPDATE] = [0, 1, 3, 4, 6, 7, 8];
const [END_STREAM, ACK, END_HEADERS] = [1, 1, 4];

function words(...values) {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, index) => bytes.writeUInt32BE(value, 4 * index));
  return bytes;
}

/** As literals, without Huffman coding (RFC 7541 §6.2.2). Each must be shorter than 127 bytes. */
function headerBlock(fields) {
  const literal = (text) => [text.length, ...Buffer.from(text, 'latin1')];
  return Buffer.from(
    Object.entries(fields).flatMap(([name, value]) => [0, ...literal(name), ...literal(`${value}`)]),
  );
}

/**
 * An HTTP/2 origin that writes its own frames, for what Node's won't send. `answer` gets each stream at its HEADERS.
 * A connection whose `isDead` is set reads nothing more.
 */
export async function startFrameOrigin(world, answer) {
  const { key, cert } = makeCertificate(world.root, `origin${Math.random()}`);
  const site = { streams: [], connections: [], pings: 0, session: (own) => trusting(world, cert, own) };
  const server = createTlsServer({ key, cert, ALPNProtocols: ['h2'] }, (socket) => {
    const connection = { socket, streams: [], isDead: false };
    connection.number = site.connections.push(connection);
    const send = (type, flags, id, payload = Buffer.alloc(0)) => {
      const head = Buffer.concat([words(payload.length).subarray(1), Buffer.from([type, flags]), words(id)]);
      if (socket.writable) socket.write(Buffer.concat([head, payload]));
    };
    const streamOf = (id) => ({
      id,
      connection,
      head: (status = 200, fields = {}) =>
        send(HEADERS, END_HEADERS, id, headerBlock({ ':status': status, ...fields })),
      data: (text) => send(DATA, 0, id, Buffer.from(text)),
      end: (text = '') => send(DATA, END_STREAM, id, Buffer.from(text)),
      respond(text, status = 200, fields = {}) {
        this.head(status, fields);
        this.end(text);
      },
      widenWindows: (bytes) => [0, id].forEach((any) => send(WINDOW_UPDATE, 0, any, words(bytes))),
      reset: (code) => send(RST_STREAM, 0, id, words(code)),
      goaway: (lastStreamId, code = 0) => send(GOAWAY, 0, 0, words(lastStreamId, code)),
    });
    const onFrame = (type, flags, id, payload) => {
      if (type === SETTINGS && !(flags & ACK)) send(SETTINGS, ACK, 0);
      if (type === PING) site.pings++;
      if (type === PING) send(PING, ACK, 0, payload);
      const known = connection.streams.find((stream) => stream.id === id);
      if (type === RST_STREAM && known) known.resetWith = payload.readUInt32BE();
      if (type === DATA && known) known.hasEnded = Boolean(flags & END_STREAM);
      if (type !== HEADERS) return;
      const stream = streamOf(id);
      answer(
        Object.assign(stream, { number: site.streams.push(stream), nth: connection.streams.push(stream) }),
      );
    };
    let [bytes, at] = [Buffer.alloc(0), 'PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n'.length];
    socket.setNoDelay().on('data', (chunk) => {
      bytes = Buffer.concat([bytes, chunk]);
      for (let end; !connection.isDead && at + 9 <= bytes.length; at = end) {
        if ((end = at + 9 + bytes.readUIntBE(at, 3)) > bytes.length) return;
        onFrame(bytes[at + 3], bytes[at + 4], bytes.readUInt32BE(at + 5), bytes.subarray(at + 9, end));
      }
    });
    send(SETTINGS, 0, 0);
  });
  const sockets = trackSockets(server);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  world.defer(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return Object.assign(site, { sockets, cert, url: `https://127.0.0.1:${server.address().port}` });
}
