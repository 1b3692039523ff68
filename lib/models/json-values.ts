/** What `JSON.parse` gives, as something to keep: its size, a copy of it, and a frozen form. */
import { LRUCache } from 'lru-cache';

/** What V8 takes for each of these, beside any text. A shape is the list of names that some object has. */
const BYTES = {
  container: 56,
  member: 8,
  number: 16,
  string: 24,
  shapeMember: 200,
  table: 160,
  tableMember: 64,
};

/** V8 keeps a shape once for the whole process, so those that were met lately cost nothing more. */
const knownShapes = new LRUCache<string, true>({
  maxSize: 20_000,
  sizeCalculation: (_, shape) => 50 + shape.length,
});

/** Whole numbers as names are the indices of an array, unless that would have over this many places for each. */
const MAX_SPARSENESS = 30;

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
  let [bytes, members, tableMembers] = [0, 0, 0];
  const depth = walk([root], (container, values) => {
    bytes += BYTES.container + BYTES.member * values.length;
    members += values.length;
    for (const value of values) {
      if (typeof value === 'string') bytes += BYTES.string + textBytes(value);
      else if (typeof value === 'number' && value !== (value | 0)) bytes += BYTES.number;
    }
    if (Array.isArray(container)) return;
    const names = Object.keys(container);
    const tableBytes = tableBytesOf(names);
    if (tableBytes > 0) tableMembers += names.length;
    bytes += tableBytes + shapeBytesOf(names);
  });
  return { bytes, isCopyable: depth <= MAX_COPIED_DEPTH && tableMembers <= members / 10 };
}

function tableBytesOf(names: string[]): number {
  const isIndex = (name = '') => /^\d+$/.test(name);
  // Whole numbers come first among the names, in order.
  const highest = isIndex(names[0]) ? Number(names.findLast(isIndex)) : undefined;
  if (highest === undefined && names.length <= MAX_FAST_MEMBERS) return 0;
  const places = Math.min(highest ?? 0, MAX_SPARSENESS * names.length);
  return BYTES.table + BYTES.tableMember * names.length + BYTES.member * places;
}

function shapeBytesOf(names: string[]): number {
  const shape = names.join();
  if (knownShapes.get(shape)) return 0;
  knownShapes.set(shape, true);
  const memberBytes = BYTES.string + (names.length <= MAX_FAST_MEMBERS ? BYTES.shapeMember : 0);
  return memberBytes * names.length + textBytes(shape);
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
