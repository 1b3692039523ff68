import type { SendSettings } from '../exchange/transaction.js';
import { NetworkError } from '../models/errors.js';
import { getField, getTokens, withoutFields, type Fields } from '../models/fields.js';
import { OPTIONS } from '../models/request.js';
import { codingsOf } from '../transport/codings/codings.js';
import { CANCELLED } from '../transport/failures.js';
import { hasNoBody, replyOf } from '../transport/wire-reply.js';
import { ignore } from '../values/queue.js';
import { fieldsFrom, type OriginResponse, type ProgramRequest } from './program.js';

/** All that the cache may add to a request, or take from one that it repeats in the background. */
const CONDITIONS = ['if-none-match', 'if-modified-since', 'if-range', 'range'];

/** Whether a request asks for every coding of a response. */
export function acceptsCodings(request: Fields, response: Fields): boolean {
  const accepted = getTokens(request, 'accept-encoding')
    .filter((member) => !/;\s*q=0(?:\.0*)?$/.test(member))
    .map((member) => member.replace(/\s*;.*/, ''));
  const isAccepted = (coding: string) =>
    accepted.includes(coding.replace(/^x-/, '')) || accepted.includes('*');
  return codingsOf(response, 'content-encoding').every(isAccepted);
}

/** The origin, as one intercepted request reaches it: by the program's own agent. */
export class Origin {
  /** Whether a response may be stored, and so is to be decoded. */
  decodes = false;

  #response: OriginResponse | undefined;
  #headers: Fields = [];
  #failures: WeakMap<object, unknown> | undefined;

  constructor(private readonly program: ProgramRequest) {}

  /** Those of its latest response, as they came but for the codings that were undone. */
  get headers(): Fields {
    return this.#headers;
  }

  get trailers(): Fields {
    return fieldsFrom(this.#response?.rawTrailers ?? []);
  }

  get hasAnswered(): boolean {
    return this.#response !== undefined;
  }

  /** Whether all of the response has been received. */
  get isComplete(): boolean {
    return this.#response?.complete === true;
  }

  /** The agent's own error, where the exchange has made one of ours of it. */
  originalOf(error: unknown): unknown {
    return this.#failures?.get(error as object) ?? error;
  }

  readonly transport: NonNullable<SendSettings['ownTransport']> = async (request, fields, watch) => {
    const toFailure = (error: unknown) => {
      const failure = new NetworkError(request, error);
      (this.#failures ??= new WeakMap()).set(failure, error);
      return failure;
    };
    try {
      if (watch.isCancelled) throw new Error(CANCELLED);
      const sending = this.program.send(this.#withConditions(fields), request.payload);
      watch.onCancel(() => sending.cancel());
      watch.expect();
      const response = (await sending.response).on('error', ignore);
      watch.rest();

      const received = fieldsFrom(response.rawHeaders);
      const status = response.statusCode!;
      // A coding that nobody asked for may be part of the content, as in S3, whose checksums cover it.
      const isDecoded =
        this.decodes &&
        status !== 206 &&
        !hasNoBody(request.method, status) &&
        codingsOf(received, 'content-encoding').length > 0 &&
        acceptsCodings(fields, received);
      this.#response = response;
      this.#headers = withPlainFraming(
        isDecoded ? withoutFields(received, ['content-encoding', 'content-length']) : received,
      );
      const asked = isDecoded ? request : request.with({ [OPTIONS]: { isUndecoded: true } });
      return await replyOf(asked, response, { stream: response, watch, toFailure });
    } catch (error) {
      throw toFailure(error);
    }
  };

  #withConditions(fields: Fields): Fields {
    const { headers } = this.program;
    const changed = CONDITIONS.filter((name) => getField(fields, name) !== getField(headers, name));
    return [...withoutFields(headers, changed), ...fields.filter(([name]) => changed.includes(name))];
  }
}

/** Transfer codings are always undone. */
function withPlainFraming(fields: Fields): Fields {
  if (codingsOf(fields, 'transfer-encoding').length === 0) return fields;
  return [...withoutFields(fields, ['transfer-encoding']), ['transfer-encoding', 'chunked']];
}
