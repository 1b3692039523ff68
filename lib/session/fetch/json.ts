import type { Content } from '../../models/content.js';
import type { Fields } from '../../models/fields.js';
import { detectEncoding } from '../../models/text.js';
import { ignore } from '../../values/queue.js';

/**
 * `json()` for a response whose body is in memory, which copies what the content has parsed already.
 * All that could end in an error, or in another value, is left to the platform's own.
 */
export function jsonOf(response: Response, content: Content, fields: Fields, signal: AbortSignal | undefined) {
  function read(): { value: unknown } | undefined {
    const body = response.body!;
    if (response.bodyUsed || body.locked || signal?.aborted) return undefined;
    if (detectEncoding(content.bytes, fields) !== 'utf-8') return undefined;
    try {
      const value = content.json(fields);
      // It leaves the stream used and locked, as reading it would.
      body.getReader().cancel().catch(ignore);
      return { value };
    } catch {
      return undefined;
    }
  }
  return function json(this: Response): Promise<unknown> {
    const result = this === response ? read() : undefined;
    return result ? Promise.resolve(result.value) : Response.prototype.json.call(this);
  };
}
