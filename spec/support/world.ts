import { once } from 'node:events';
import { lstatSync, mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { createServer as createTcpServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { CachedSession } from '../../lib/index.js';

/** A promise with its own `open`, to hold an origin's answer until a spec lets it go. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => (open = resolve));
  return { open, opened };
}

/** Waits for something that another process or socket brings about. */
export async function until(condition, timeoutMs = 10_000) {
  for (const deadline = Date.now() + timeoutMs; !(await condition()); await delay(2)) {
    if (Date.now() > deadline) throw new Error(`Timed out waiting for ${condition}`);
  }
}

export async function rejection(promise) {
  const outcome = await promise.then(
    () => undefined,
    (error) => ({ error }),
  );
  if (!outcome) throw new Error('Expected a rejection');
  return outcome.error;
}

export function times(count, make) {
  return Promise.all(Array.from({ length: count }, (_, index) => make(index)));
}

export function filesIn(dir) {
  const paths = readdirSync(dir, { recursive: true }).map((name) => join(dir, name));
  return paths.filter((path) => lstatSync(path).isFile()).sort();
}

export function textOfFiles(dir) {
  return filesIn(dir)
    .map((path) => readFileSync(path, 'latin1'))
    .join('\n');
}

/** Changes whenever anything in the directory does. */
export function fingerprintOf(dir) {
  return filesIn(dir).map((path) => `${path} ${lstatSync(path).size} ${lstatSync(path).mtimeMs}`);
}

/** As `du` counts. Files may come and go meanwhile. */
export function diskUse(path) {
  try {
    const stats = lstatSync(path);
    const names = stats.isDirectory() ? readdirSync(path) : [];
    return names.reduce((sum, name) => sum + diskUse(join(path, name)), stats.blocks * 512);
  } catch {
    return 0;
  }
}

/**
 * An origin on loopback. Its handler gets `(request, response)`, and may return a body or
 * `{ status, headers, body }`. By default it answers with the number of the request.
 */
export async function startOrigin(handler, makeServer = createServer) {
  const origin = { requests: [], connections: 0, handler };
  const server = makeServer(async (incoming, response) => {
    const url = new URL(incoming.url, 'http://host');
    const request = {
      method: incoming.method,
      url: incoming.url,
      path: url.pathname,
      query: url.searchParams,
    };
    Object.assign(request, { headers: incoming.headers, socket: incoming.socket });
    request.body = await buffer(incoming).catch(() => Buffer.alloc(0));
    request.number = origin.requests.push(request);
    response.sendDate = false;
    const result = origin.handler ? await origin.handler(request, response) : String(request.number);
    if (result === undefined || result === response || response.headersSent) return;
    const isBody = typeof result === 'string' || Buffer.isBuffer(result);
    const { status = 200, headers = {}, body = String(request.number) } = isBody ? { body: result } : result;
    response.statusCode = status;
    for (const [name, value] of Object.entries(headers)) response.setHeader(name, value);
    response.end(body);
  });
  server.on('connection', () => origin.connections++);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  return Object.defineProperties(origin, {
    server: { value: server },
    port: { value: port },
    url: { value: `http://127.0.0.1:${port}` },
    count: { get: () => origin.requests.length },
    last: { get: () => origin.requests.at(-1) },
    stop: { value: () => new Promise((resolve) => server.close(resolve).closeAllConnections()) },
  });
}

/**
 * A TCP server on loopback, for what Node's own won't send. `answer` gets `(socket, head)` for each request's head,
 * and may return bytes to end the connection with.
 */
export async function startRaw(answer) {
  const raw = { heads: [], sockets: new Set(), connections: 0 };
  const server = createTcpServer((socket) => {
    raw.connections++;
    raw.sockets.add(socket);
    let text = '';
    socket.on('error', () => undefined).on('close', () => raw.sockets.delete(socket));
    socket.on('data', async (chunk) => {
      const [head, rest] = (text += chunk.toString('latin1')).split('\r\n\r\n');
      if (rest === undefined || !/^[A-Z-]+ /.test(head)) return;
      text = '';
      raw.heads.push(head);
      const bytes = await answer(socket, head);
      if (typeof bytes === 'string' || Buffer.isBuffer(bytes)) socket.end(bytes, 'latin1');
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address();
  const stop = () => {
    for (const socket of raw.sockets) socket.destroy();
    return new Promise((resolve) => server.close(resolve));
  };
  return Object.assign(raw, { server, port, stop, url: `http://127.0.0.1:${port}` });
}

/** Gives each spec a directory, a clock, an origin, and sessions on them that are closed afterwards. */
export function useWorld() {
  const world = {};
  let cleanups;

  beforeEach(async () => {
    cleanups = [];
    const root = mkdtempSync(join(tmpdir(), 'cached-session-'));
    world.defer = (cleanup) => cleanups.unshift(cleanup);
    world.defer(() => rmSync(root, { recursive: true, force: true }));
    world.root = root;
    world.dir = join(root, 'cache');
    world.now = Date.UTC(2030, 0, 1);
    world.clock = () => world.now;
    world.tick = (seconds) => (world.now += seconds * 1000);
    world.date = (offsetSeconds = 0) => new Date(world.now + offsetSeconds * 1000).toUTCString();
    world.faults = [];
    world.startOrigin = async (...args) => {
      const origin = await startOrigin(...args);
      world.defer(origin.stop);
      return origin;
    };
    world.startRaw = async (answer) => {
      const raw = await startRaw(answer);
      world.defer(raw.stop);
      return raw;
    };
    world.origin = await world.startOrigin();
    world.url = world.origin.url;
    world.serve = (handler) => (world.origin.handler = handler);
    world.session = (options = {}, Session = CachedSession) => {
      const session = new Session({
        clock: world.clock,
        ...(!options.store && { cacheDir: world.dir }),
        ...options,
      });
      world.defer(() => session.close());
      return session.on('cacheError', (error) => world.faults.push(error));
    };
  });

  afterEach(async () => {
    for (const cleanup of cleanups) await cleanup();
  });

  return world;
}

/** `cacheStatus` and body in one word, such as `hit:1`. */
export async function outcome(call) {
  const response = await call;
  return `${response.cacheStatus}:${response.text()}`;
}
