import { gate, startOrigin } from '../world.js';
import { TTL_S } from './script.js';

/** Names the step that a request was sent for. It is no part of the key. */
export const STEP_HEADER = 'x-request-id';
/** Names the request that a response answers. A 304 updates it in the entry. */
export const REQUEST_HEADER = 'x-answers';
export const UNFIT = 'unfit';

const KIB = 1024;
const SMALL_BYTES = 2 * KIB;
/** Both its end and the place of the last hold are past 8 MiB, where a body takes another path. */
const LARGE_BYTES = 8 * KIB * KIB + 256 * KIB;
const PIECE_BYTES = 512 * KIB;

/** An origin that versions its resources, holds and fails requests as their steps say, and logs them. */
export async function startScriptedOrigin(settings, history) {
  const versions = new Map();
  const bodies = new Map();
  const held = [];
  let piecesSent = 0;

  function change(path, isUnfit = false) {
    const number = (versions.get(path)?.number ?? 0) + 1;
    const isLarge = settings.size === 'large' || (settings.size === 'alternating' && number % 2 === 1);
    const name = `${path} v${number}${isUnfit ? ` ${UNFIT}` : ''}`;
    versions.set(path, { number, name, isUnfit, size: isLarge ? LARGE_BYTES : SMALL_BYTES });
    return versions.get(path);
  }

  /** Every line names the version, so that no mixture of two passes for one. */
  function bodyOf(version) {
    if (!bodies.has(version)) bodies.set(version, Buffer.alloc(version.size, `${version.name}\n`));
    return bodies.get(version);
  }

  function hold(request, response) {
    const { open, opened } = gate();
    const release = () => {
      if (held.includes(entry)) held.splice(held.indexOf(entry), 1);
      open();
    };
    const entry = { request, release };
    held.push(entry);
    response.once('close', release);
    return opened;
  }

  async function send(response, bytes) {
    for (let start = 0; start < bytes.length && !response.destroyed; start += PIECE_BYTES) {
      await new Promise((resolve) => response.write(bytes.subarray(start, start + PIECE_BYTES), resolve));
      piecesSent++;
    }
  }

  function headersOf({ number, version }) {
    return {
      [REQUEST_HEADER]: number,
      'x-version': version.name,
      ...(settings.etag && { etag: `"${version.number}"` }),
      ...(settings.lifetime === 'max-age' && { 'cache-control': `max-age=${TTL_S}` }),
    };
  }

  async function answer({ method, path, headers, socket }, response) {
    const caller = history.operations.find(({ index }) => String(index) === headers[STEP_HEADER]);
    if (!caller) return 'Not part of the script';
    if (method === 'PUT') {
      change(path);
      caller.appliedAt = history.next();
      return { status: 204, body: '' };
    }

    const version = versions.get(path) ?? change(path);
    const isUnchanged = headers['if-none-match'] === `"${version.number}"`;
    const failure = caller.failure === 'cut' && isUnchanged ? 'none' : caller.failure;
    const status = failure === '503' ? 503 : isUnchanged ? 304 : 200;
    const request = history.addRequest({ caller, path, version, status, failure });
    const released = origin.holds && caller.hold !== 'none' ? hold(request, response) : undefined;

    if (caller.hold === 'headers' || status !== 200 || failure === 'reset') await released;
    if (failure === 'reset') return void socket.destroy();
    if (status === 503) return { status, headers: { [REQUEST_HEADER]: request.number }, body: '' };
    if (status === 304) return { status, headers: headersOf(request), body: '' };

    const body = bodyOf(version);
    const split = caller.hold === 'first bytes' ? KIB / 2 : body.length - KIB / 2;
    response.writeHead(200, {
      ...headersOf(request),
      ...(!settings.chunked && { 'content-length': body.length }),
    });
    await send(response, body.subarray(0, split));
    await released;
    if (failure === 'cut') socket.destroy();
    else response.end(body.subarray(split));
  }

  const server = await startOrigin(answer);
  // On a slow machine, closing an idle socket could fail a call that the script meant to succeed.
  server.server.keepAliveTimeout = 0;
  const origin = {
    url: server.url,
    stop: server.stop,
    holds: true,
    held,
    change,
    bodyOf,
    /** Grows while the origin is at work. */
    progress: () => server.connections + server.count + piecesSent,
  };
  return origin;
}
