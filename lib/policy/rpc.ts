/** GraphQL and JSON-RPC, which send reads and writes alike by POST, and report failures with a 200. */
import { getField, mediaTypeOf } from '../models/fields.js';
import { bodyFieldsOf, paramsOf } from '../models/request-fields.js';
import type { CachedRequest } from '../models/request.js';
import type { CachedResponse } from '../models/response.js';
import { isPlainObject } from '../values/check.js';
import { tableOf, wordsOf } from '../values/words.js';

/** `mutation` covers subscriptions, which can't be replayed either. */
export type RpcKind = 'query' | 'mutation' | 'json-rpc';

/** A string that is never closed matches too, or each of its quotes would start another search. */
const GRAPHQL_TOKEN = /#[^\n\r]*|"""[^]*?(?:(?<!\\)"""|$)|"[^"\\\n]*(?:\\.[^"\\\n]*)*"?|[{}()]|@?\w+/g;
/** A longer one isn't read, so it may write. */
const MAX_DOCUMENT_LENGTH = 1024 * 1024;
const DEFINITIONS = tableOf('query mutation subscription fragment {');

/** A persisted operation comes without its text, so only the first word of its name can tell that it writes. */
const WRITING_VERBS = tableOf(`add create insert update upsert edit set save delete remove submit send cancel
  toggle login logout`);

export function rpcKindOf(request: CachedRequest): RpcKind | undefined {
  return request.derive(kindOfRequest);
}

function kindOfRequest(request: CachedRequest): RpcKind | undefined {
  const kinds = envelopesOf(request).map(kindOfEnvelope);
  return kinds.includes('mutation') ? 'mutation' : kinds.find(Boolean);
}

/** The one or more calls in a request, wherever its kind of body puts them. */
function envelopesOf(request: CachedRequest): unknown[] {
  const { url, payload, fields } = request;
  const params = Object.fromEntries(paramsOf(url));
  if (!Buffer.isBuffer(payload)) return [params];
  if (mediaTypeOf(fields) === 'application/graphql') return [{ ...params, query: payload.toString() }];
  if (/^\s*[{[]/.test(payload.toString('latin1', 0, 64))) {
    const mayBeRpc = ['"query"', '"operationName"', '"persistedQuery"', '"jsonrpc"'].some((name) =>
      payload.includes(name),
    );
    return mayBeRpc ? membersOf(payload.toString()) : [params];
  }
  const form = request.derive(bodyFieldsOf);
  const upload = getField(form, 'operations');
  return upload === undefined ? [{ ...params, ...Object.fromEntries(form) }] : membersOf(upload);
}

/** The members of a batch, or the one value. */
function membersOf(json: string): unknown[] {
  try {
    return [JSON.parse(json) as unknown].flat();
  } catch {
    return [];
  }
}

function kindOfEnvelope(envelope: unknown): RpcKind | undefined {
  if (!isPlainObject(envelope)) return undefined;
  const { query, operationName: name, extensions, jsonrpc } = envelope;
  if (jsonrpc !== undefined) return 'json-rpc';
  if (typeof query === 'string') {
    if (query.length > MAX_DOCUMENT_LENGTH) return 'mutation';
    const all = operationsIn(query);
    const named = all.filter((operation) => operation.name === name);
    const chosen = named.length > 0 ? named : all;
    if (chosen.length > 0) return chosen.every(({ isQuery }) => isQuery) ? 'query' : 'mutation';
  }
  if (typeof name !== 'string') return isPersisted(extensions) ? 'query' : undefined;
  const words = wordsOf(name);
  return words.includes('mutation') || WRITING_VERBS.has(words[0]!) ? 'mutation' : 'query';
}

/** In a URL, `extensions` is JSON text. */
function isPersisted(extensions: unknown): boolean {
  return isPlainObject(extensions)
    ? 'persistedQuery' in extensions
    : typeof extensions === 'string' && extensions.includes('persistedQuery');
}

/** The operations of a GraphQL document; none if the text is something else. */
function operationsIn(document: string): { isQuery: boolean; name: string | undefined }[] {
  const operations = [];
  let depth = 0;
  let header: string[] = [];
  for (const [token] of document.matchAll(GRAPHQL_TOKEN)) {
    if (/^[#"@]/.test(token)) continue;
    if (depth === 0) header.push(token);
    if (!DEFINITIONS.has(header[0]!)) return [];
    if (token === '{' || token === '(') depth++;
    if (token === '}' || token === ')') depth--;
    if (depth > 0 || token !== '}') continue;
    const [kind, name] = header;
    if (kind !== 'fragment') operations.push({ isQuery: kind === 'query' || kind === '{', name });
    header = [];
  }
  return operations;
}

/** Whether the answer to a GraphQL or JSON-RPC call says that some of it failed. */
export function reportsError(request: CachedRequest, response: CachedResponse): boolean {
  const kind = rpcKindOf(request);
  if (kind === undefined) return false;
  const text = response.text();
  return (text.includes('"error') ? membersOf(text) : [])
    .filter(isPlainObject)
    .some(({ error, errors }) =>
      kind === 'json-rpc'
        ? error !== undefined && error !== null
        : Array.isArray(errors) && errors.length > 0,
    );
}
