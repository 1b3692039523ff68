import { Readable } from 'node:stream';
import { CANCELLED } from '../../transport/failures.js';
import { ignore } from '../../values/queue.js';
import { rawFrom, type OriginResponse, type Sending } from '../program.js';
import { fieldsOf } from './request.js';
import type { CallbackHandler, ControllerHandler, Dispatch, DispatchOptions } from './types.js';

/** A response before the last, such as 103. */
export type OnInformation = (status: number, statusText: string, headers: unknown) => void;

function rawOf(headers: unknown): string[] {
  return rawFrom(fieldsOf(headers));
}

/** Dispatches a request with a handler of the kind that the program used, which the dispatcher must know. */
export function resend(
  dispatch: Dispatch,
  options: DispatchOptions,
  usesCallbacks: boolean,
  onInformation: OnInformation,
): Sending {
  let abort: ((reason: Error) => void) | undefined;
  let cancelled: Error | undefined;
  let incoming: OriginResponse | undefined;
  let reject: (error: Error) => void = ignore;

  const fail = (error: Error) => void (incoming ? incoming.destroy(error) : reject(error));
  const cancel = () => {
    if (cancelled || incoming?.complete) return;
    fail((cancelled = new Error(CANCELLED)));
    abort?.(cancelled);
  };
  const onConnect = (own: (reason: Error) => void) => void (cancelled ? own(cancelled) : (abort = own));
  const onData = (chunk: Buffer) => incoming!.push(chunk);
  const onComplete = (trailers: unknown) =>
    void Object.assign(incoming!, { complete: true, rawTrailers: rawOf(trailers) }).push(null);

  const response = new Promise<OriginResponse>((resolve, onFailure) => {
    reject = onFailure;
    const onHeaders = (statusCode: number, headers: unknown, resume: () => void, statusMessage = '') => {
      if (statusCode < 200) return onInformation(statusCode, statusMessage, headers);
      const stream = new Readable({ highWaterMark: 64 * 1024, read: () => incoming!.complete || resume() });
      const head = {
        statusCode,
        statusMessage,
        rawHeaders: rawOf(headers),
        rawTrailers: [],
        complete: false,
      };
      resolve((incoming = Object.assign(stream.on('error', ignore).once('close', cancel), head)));
    };
    const callbacks: CallbackHandler = { onConnect, onHeaders, onData, onComplete, onError: fail };
    const controlled: ControllerHandler = {
      onRequestStart: (controller) => onConnect((reason) => controller.abort(reason)),
      onResponseStart: (controller, status, headers, statusText) =>
        onHeaders(status, controller.rawHeaders ?? headers, () => controller.resume(), statusText),
      onResponseData: (controller, chunk) => void (onData(chunk) || controller.pause()),
      onResponseEnd: (controller, trailers) => onComplete(controller.rawTrailers ?? trailers),
      onResponseError: (_, error) => fail(error),
    };
    dispatch(options, usesCallbacks ? callbacks : controlled);
  });
  return { response, cancel };
}
