import { headOf, type EntryHead } from '../models/entry.js';
import type { Fields } from '../models/fields.js';

/** What objects take beside their text, as measured on V8. */
const HEAD_BYTES = 1200;
const PATH_BYTES = 150;
const FIELD_BYTES = 100;
const NAME_BYTES = 30;
const SHARED_FIELD_BYTES = 8;

const MAX_NAMES = 100;
const MAX_SHARED_LENGTH = 300;

const NONE: readonly never[] = [];

/** Makes heads fit for keeping. An origin repeats most of its header fields, so those are kept once. */
export class CompactHeads {
  /** The last field of each name. */
  readonly #fields = new Map<string, Fields[number]>();

  of(given: EntryHead): { head: EntryHead; bytes: number } {
    const { history, vary, tags, secretParams, path } = given;
    let bytes = HEAD_BYTES + (path ? PATH_BYTES : 0) + given.url.length + given.statusText.length;
    const headers = given.headers.map((field) => {
      const last = this.#fields.get(field[0]);
      const isShared = last?.[1] === field[1];
      // Its text counts for each entry, since any may be the last to hold it.
      bytes += field[0].length + field[1].length + (isShared ? SHARED_FIELD_BYTES : FIELD_BYTES);
      return isShared ? last : this.#note([last?.[0] ?? field[0], field[1]]);
    });
    for (const fields of [vary, secretParams ?? NONE]) bytes += bytesOf(fields);
    for (const hop of history) bytes += bytesOf(hop.headers) + bytesOf([[hop.url, hop.statusText]]);
    for (const tag of tags) bytes += FIELD_BYTES + tag.length;
    // By `headOf`, so that all have one shape, which is quicker to read.
    const head = Object.assign(headOf(given), {
      headers,
      history: orNone(history),
      tags: orNone(tags),
      secretParams: secretParams && orNone(secretParams),
    });
    return { head, bytes };
  }

  #note(field: Fields[number]): Fields[number] {
    if (this.#fields.size >= MAX_NAMES) this.#fields.clear();
    if (field[0].length + field[1].length <= MAX_SHARED_LENGTH) this.#fields.set(field[0], field);
    return field;
  }
}

function orNone<Item>(list: readonly Item[]): readonly Item[] {
  return list.length === 0 ? NONE : list;
}

function bytesOf(fields: Fields): number {
  return fields.reduce((sum, [name, value]) => sum + FIELD_BYTES + NAME_BYTES + name.length + value.length, 0);
}
