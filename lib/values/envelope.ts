/** What an entry and its record have in common. */

/** Entries that are invalidated together, and the token that their next invalidation will change. */
export interface GroupEpoch {
  readonly group: string;
  readonly epoch: string;
}

/** Marks what this release stores. 0.1.0 can read it, so the record's `version` is still 1. */
export const REVISION = 2;

/** The length of a path's group, by which upkeep tells it from a URL's. */
export const PATH_GROUP_LENGTH = 40;

/** Whether 0.1.0 stored it. */
export function isLegacy({ revision }: { revision?: number }): boolean {
  return revision === undefined;
}

/** The groups whose invalidation outdates an entry or a record. */
export function groupsOf(head: GroupEpoch & { path?: GroupEpoch }): GroupEpoch[] {
  return head.path ? [head, head.path] : [head];
}
