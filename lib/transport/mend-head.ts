import type { ClientRequest } from 'node:http';
import type { Socket } from 'node:net';
import { TOKEN } from '../models/fields.js';

const END_OF_HEAD = /\r?\n\r?\n/;
const FRAMING = /^(content-length|transfer-encoding)$/i;
const INTERIM = /^\S+ +1(?!01)\d\d/;

/** Mends a response's head on its way to Node's parser, which even when lenient refuses what curl and browsers read. */
export function mendHeadFor(outgoing: ClientRequest, socket: Socket, maxBytes: number): void {
  // A mock's socket may be no stream.
  if (typeof socket.push !== 'function') return;
  const push = socket.push.bind(socket);
  const restore = () => Reflect.deleteProperty(socket, 'push');
  let text = '';
  const passOn = () => {
    restore();
    return text === '' || push(Buffer.from(text, 'latin1'));
  };
  outgoing.once('close', restore);
  socket.push = (chunk: Buffer | null) => {
    if (chunk === null) {
      passOn();
      return push(null);
    }
    text = (text + chunk.toString('latin1')).replace(/^[\r\n]+/, '');
    for (let end; (end = END_OF_HEAD.exec(text));) {
      const head = mended(text.slice(0, end.index));
      text = text.slice(end.index + end[0].length);
      if (!INTERIM.test(head)) {
        text = head + text;
        return passOn();
      }
      push(Buffer.from(head, 'latin1'));
    }
    return text.length > maxBytes ? passOn() : true;
  };
}

function mended(head: string): string {
  const [status = '', ...lines] = head.replace(/\r?\n[ \t]+/g, ' ').split(/\r?\n/);
  const fields = lines
    .map(
      (line) =>
        [line.slice(0, Math.max(0, line.indexOf(':'))).trim(), line.slice(line.indexOf(':') + 1)] as const,
    )
    .filter(([name]) => TOKEN.test(name));
  const valuesOf = (wanted: string) =>
    fields
      .flatMap(([name, value]) => (name.toLowerCase() === wanted ? value.split(',') : []))
      .map((value) => value.trim());
  // Chunks beat a length, and a length may be repeated (RFC 9112 §6.3). Two that differ are still refused.
  const codings = valuesOf('transfer-encoding').filter((coding) => !/^(identity)?$/i.test(coding));
  const marksItsEnd = codings.some((coding) => /^(chunked|gzip|x-gzip|deflate)$/i.test(coding));
  const lengths = marksItsEnd ? [] : [...new Set(valuesOf('content-length'))];
  // Beside a length, any other coding would make Node read to the end of the connection, and so miss a cut.
  const framing =
    codings.length > 0 && lengths.length === 0 ? [`Transfer-Encoding: ${codings.join(', ')}`] : [];
  return [
    status.replace(/^http(\S*)[ \t]+/i, 'HTTP$1 '),
    ...fields.filter(([name]) => !FRAMING.test(name)).map((field) => field.join(':')),
    ...framing,
    ...lengths.map((length) => `Content-Length: ${length}`),
    '\r\n',
  ].join('\r\n');
}
