import { randomBytes } from 'node:crypto';
import { replaceSecrets } from '../models/echoes.js';
import type { Message, Reply } from '../models/entry.js';
import type { CachedRequest } from '../models/request.js';
import { mapUrlFields, REDACTED } from '../models/secrets.js';

type Concealed = Reply & { readonly placeholder?: string };

function mapUrls(reply: Reply, firstUrl: string, change: (text: string) => string): Reply {
  const map = ({ url, status, statusText, headers }: Message, index: number): Message => ({
    url: index === 0 ? firstUrl : change(url),
    status,
    statusText,
    headers: mapUrlFields(headers, change),
  });
  const { history, requestedAt, receivedAt } = reply;
  const { url, status, statusText, headers } = map(reply, history.length);
  return { url, status, statusText, headers, history: history.map(map), requestedAt, receivedAt };
}

/**
 * A reply fit to store: the caller's credentials in its URLs become placeholders. Each starts with a random text,
 * so that an origin can't write one of its own and have a credential filled in.
 */
export function conceal(reply: Reply, request: CachedRequest): Concealed {
  const values = request.secrets.valuesIn(request.url, request.fields);
  let placeholder: string | undefined;
  const concealed = mapUrls(reply, request.showUrl(), (text) =>
    replaceSecrets(text, values, ({ id }) => {
      placeholder ??= `${REDACTED}-${randomBytes(6).toString('hex')}`;
      return `${placeholder}-${id}-`;
    }),
  );
  return placeholder === undefined ? concealed : { ...concealed, placeholder };
}

/** Whether a stored reply echoed the `Authorization` of its request. */
export function echoesAuthorization(stored: Concealed): boolean {
  const start = `${stored.placeholder}-${Buffer.from('authorization').toString('hex')}x`;
  return JSON.stringify([stored.url, stored.headers, stored.history]).includes(start);
}

/** A stored reply with this caller's credentials in place of its placeholders. */
export function reveal(stored: Concealed, request: CachedRequest): Reply {
  const { placeholder } = stored;
  if (placeholder === undefined) return stored;
  const values = request.secrets.valuesIn(request.url, request.fields, true);
  return mapUrls(stored, request.url, (text) => {
    const [start, ...rest] = text.split(`${placeholder}-`);
    const fill = (_: string, id: string) => values.find((value) => value.id === id)?.text ?? REDACTED;
    return start! + rest.map((piece) => piece.replace(/^(\w+)-/, fill)).join('');
  });
}
