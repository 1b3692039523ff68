import { isRepeatable } from '../../models/call.js';
import { getField, type Fields } from '../../models/fields.js';
import type { CachedRequest } from '../../models/request.js';
import type { Proxy } from '../proxy.js';
import { destinationOf } from './destination.js';
import { requestHeadersOf } from './headers.js';
import { Pool, type Fallback } from './pool.js';
import { sendOn, type Answered, type StreamRequest } from './stream.js';

const MAX_REFUSALS = 3;

/** Sends requests over HTTP/2, and again where that is safe. */
export class Http2Client {
  readonly #pool = new Pool();

  /** Resolves at the response's headers, or with the news that the request has to go by HTTP/1.1. */
  async send(
    request: CachedRequest,
    fields: Fields,
    { proxy, upload, settings, watch }: Omit<StreamRequest, 'headers'> & { proxy: Proxy | undefined },
  ): Promise<Answered | Fallback> {
    const url = new URL(request.url);
    const authority = getField(fields, 'host') || url.host;
    const destination = destinationOf(url, authority, proxy, settings);
    const headers = requestHeadersOf(request.method, url, authority, fields, upload);
    const hasWholeBody = !upload || Buffer.isBuffer(upload.content);
    let [refusals, losses] = [0, 0];

    watch.expect();
    for (;;) {
      const result = await this.#pool.use(destination, watch, (connection) =>
        sendOn(connection, { headers, upload, settings, watch }),
      );
      switch (result.kind) {
        case 'response':
        case 'http1':
          return result;
        // It isn't counted, since each such connection has served other requests.
        case 'deferred':
          if (hasWholeBody) continue;
          break;
        case 'refused':
          if (hasWholeBody && ++refusals < MAX_REFUSALS) continue;
          break;
        case 'http1-required':
          this.#pool.preferHttp1(destination);
          if (isRepeatable(request)) continue;
          break;
        case 'lost':
          this.#pool.closeIdle(destination);
          if (isRepeatable(request) && ++losses === 1) continue;
          break;
        case 'failed':
      }
      throw result.error;
    }
  }

  close(): void {
    this.#pool.close();
  }
}
