import { Readable } from 'node:stream';
import type { Answer } from '../models/answer.js';
import { askRule, Content } from '../models/content.js';
import { firstUrlOf } from '../models/entry.js';
import { mediaTypeOf } from '../models/fields.js';
import { CachedResponse } from '../models/response.js';
import { endsOnSignInPage } from '../policy/sign-ins.js';
import { statusesFor } from '../policy/storability.js';
import { readAhead } from '../values/bytes.js';
import { ignore } from '../values/queue.js';
import type { Call, Transaction } from './transaction.js';

/** A sign-in page or an error is no larger. */
const MAX_READ_BYTES = 1024 * 1024;

/** Whether a response is what the origin gives to someone who is not signed in. */
async function isSignedOut({ caller }: Call, response: CachedResponse): Promise<boolean> {
  if (caller.isSignedOut) return Boolean(await caller.isSignedOut(response));
  const { reply } = response.answer;
  if (reply.status === 401) return [...reply.history, reply].every(({ url }) => caller.signIn?.covers(url));
  return reply.history.length + Number(reply.status >= 300) > 0 && endsOnSignInPage(firstUrlOf(reply), reply);
}

/** Whether that keeps it out of the cache. A session that has no say in signing in may store all statuses, this too. */
export async function isSignedOutEntry(
  { call, plan }: Transaction,
  response: CachedResponse,
): Promise<boolean> {
  const { signIn, isSignedOut: own } = call.caller;
  const storesAll = !signIn && !own && statusesFor(plan.request, plan.rules) === 'all';
  return !storesAll && isSignedOut(call, response);
}

/** `isSignedOut` for an answer, whose stream is read ahead if the test needs the body. Use the answer that it gives. */
export async function examine(call: Call, answer: Answer, clock: () => number): Promise<[boolean, Answer]> {
  const { body, reply } = answer;
  const ask = (content: Content | undefined) =>
    askRule(content, (any) => isSignedOut(call, new CachedResponse({ ...answer, body: any }, clock, 0)));
  if (body instanceof Content) return [(await ask(body))!, answer];

  try {
    const verdict = await ask(undefined);
    const mayBePage = /^$|html|xml|plain|[/+]json$/.test(mediaTypeOf(reply.headers));
    if (verdict !== undefined || !mayBePage) return [verdict ?? false, answer];
    const start = await readAhead(body, MAX_READ_BYTES);
    if (Buffer.isBuffer(start)) return examine(call, { ...answer, body: new Content(start) }, clock);
    const rest = Readable.from(start, { objectMode: false }).on('error', ignore);
    return [false, { ...answer, body: rest.once('close', () => body.destroy()) }];
  } catch (error) {
    body.destroy();
    throw error;
  }
}
