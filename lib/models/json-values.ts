/** What `JSON.parse` gives, as something to keep: its size, a copy of it, and a frozen form. */

/** What V8 takes for each of these, beside any text. A name also stands for the shapes that it is part of. */
const BYTES = { container: 56, member: 8, number: 16, string: 24, name: 56, hashedMember: 64 };

/** V8 keeps an object with more members as a hash table, which is slower to copy than to parse. */
const MAX_FAST_MEMBERS = 127;
const MAX_COPIED_DEPTH = 100;

type Container = Record<string, unknown> | unknown[];

export interface Measure {
  readonly bytes: number;
  /** Whether `copyJson` would beat parsing it again. */
  readonly isCopyable: boolean;
}

function isContainer(value: unknown): value is Container {
  return typeof value === 'object' && value !== null;
}

/** Visits a level at a time, since JSON may be nested deeper than the stack allows. Gives the depth. */
function walk(root: unknown, visit: (container: Container, members: unknown[]) => void): number {
  let depth = 0;
  for (let level = [root].filter(isContainer); level.length > 0; depth++) {
    const next: Container[] = [];
    for (const container of level) {
      const members = Array.isArray(container) ? container : Object.values(container);
      visit(container, members);
      for (const member of members) if (isContainer(member)) next.push(member);
    }
    level = next;
  }
  return depth;
}

export function measureJson(root: unknown): Measure {
  const names = new Set<string>();
  let [bytes, count, hashedCount] = [0, 0, 0];
  const depth = walk([root], (container, members) => {
    bytes += BYTES.container + BYTES.member * members.length;
    count += members.length;
    for (const member of members) {
      if (typeof member === 'string') bytes += BYTES.string + textBytes(member);
      else if (typeof member === 'number' && member !== (member | 0)) bytes += BYTES.number;
    }
    if (Array.isArray(container)) return;
    const own = Object.keys(container);
    for (const name of own) names.add(name);
    // Whole numbers come first among the names, and are kept in a table of their own.
    if (own.length > MAX_FAST_MEMBERS || /^\d/.test(own[0] ?? '')) hashedCount += own.length;
  });
  for (const name of names) bytes += BYTES.string + BYTES.name + textBytes(name);
  return {
    bytes: bytes + BYTES.hashedMember * hashedCount,
    isCopyable: depth <= MAX_COPIED_DEPTH && hashedCount <= count / 10,
  };
}

/** One wide character makes V8 use two bytes for each. */
export function textBytes(text: string): number {
  return /[^\0-\xff]/.test(text) ? 2 * text.length : text.length;
}

export function freezeJson<T>(root: T): T {
  walk(root, (container) => Object.freeze(container));
  return root;
}

export function copyJson(value: unknown): unknown {
  return isContainer(value) ? copyContainer(value) : value;
}

function copyContainer(source: Container): Container {
  if (Array.isArray(source)) {
    const items = source.slice();
    for (let at = 0; at < items.length; at++) {
      const item = items[at];
      if (isContainer(item)) items[at] = copyContainer(item);
    }
    return items;
  }
  // A spread keeps a member named `__proto__` as data, and so does assigning to it afterwards.
  const members = { ...source };
  for (const name in source) {
    const member = source[name];
    if (isContainer(member) && Object.prototype.hasOwnProperty.call(source, name))
      members[name] = copyContainer(member);
  }
  return members;
}
