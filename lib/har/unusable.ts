/** Ends the work on one entry, which is then skipped. Its message is the reason, in a few plain words. */
export class Unusable extends Error {}

export const MALFORMED = 'the entry is malformed';

export function countSkip(
  result: { skipped: number; reasons: Record<string, number> },
  reason: string,
): void {
  result.skipped++;
  result.reasons[reason] = (result.reasons[reason] ?? 0) + 1;
}
