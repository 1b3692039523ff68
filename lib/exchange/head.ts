import { conceal, reveal } from '../keys/placeholders.js';
import type { Answer } from '../models/answer.js';
import { Content } from '../models/content.js';
import { withExpiry } from '../policy/admit.js';
import { planLookup } from '../policy/plan.js';
import type { Policy } from '../policy/policy.js';
import { storedFields } from '../policy/storability.js';
import { describes, freshen } from '../policy/validation.js';
import type { Tiers } from '../tiers/tiers.js';
import type { CacheKeys } from './cache-keys.js';
import type { Reader } from './read.js';
import type { Transaction } from './transaction.js';
import type { Writer } from './write.js';

/** Under `cacheControl`, a HEAD response renews the stored GET if it describes it, and otherwise makes it stale. */
export class HeadUpdater {
  constructor(
    private readonly policy: Policy,
    private readonly tiers: Tiers,
    private readonly keys: CacheKeys,
    private readonly reader: Reader,
    private readonly writer: Writer,
  ) {}

  /** RFC 9111 §4.3.5. */
  async apply({ call: head, plan: { rules } }: Transaction, { reply, cacheStatus }: Answer): Promise<void> {
    const isFromOrigin = cacheStatus === 'miss' || cacheStatus === 'revalidated';
    if (!rules.cacheControl || !isFromOrigin || reply.status !== 200) return;
    const request = head.request.with({ method: 'GET' });
    const call = { ...head, request };
    const transaction = { call, plan: planLookup(call, this.policy), cacheKey: await this.keys.of(call) };
    const { entry } = await this.reader.peek(transaction, 0);
    if (!entry) return;

    const renewed = freshen(reveal(entry.head, request), reply);
    const content = entry.body instanceof Content ? entry.body : undefined;
    const admission = describes(reply, entry.head)
      ? await this.writer.admit({ transaction, entry, reply: renewed }, content)
      : undefined;
    await this.tiers.amend(entry, (stored) => {
      if (admission?.kind !== 'store')
        return withExpiry(stored, Math.min(stored.expiresAt ?? Infinity, reply.receivedAt));
      const fresh = conceal({ ...renewed, headers: storedFields(renewed.headers, rules) }, request);
      const vary = transaction.cacheKey.matcher.describe(renewed, []);
      return { ...stored, placeholder: undefined, ...fresh, ...admission.lifespan, vary };
    });
  }
}
