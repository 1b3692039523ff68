import { DEFAULT_ACCEPT_ENCODING } from '../exchange/network.js';
import {
  getField,
  mergeFields,
  spelt,
  TOKEN,
  watchedHeaders,
  type FieldChanges,
  type Fields,
} from '../models/fields.js';

/** Without a version, so that an upgrade doesn't miss entries that vary by it. */
const BUILT_IN_FIELDS: Fields = [
  ['user-agent', 'cached-session'],
  ['accept-encoding', DEFAULT_ACCEPT_ENCODING],
];

/** A session's default headers: its own changes, on top of those that it inherits as they are now. */
export class DefaultHeaders {
  #changes: FieldChanges;
  #inherited: Fields;
  #fields: Fields;
  #parentFields: Fields | undefined;
  #headers: Headers | undefined;
  /** The names that were edited since `fields` was last read, as they were written. */
  readonly #edited = new Map<string, string>();

  constructor(
    changesTo: (inherited: Fields) => FieldChanges,
    private readonly parent: DefaultHeaders | undefined,
    private readonly inherits: (name: string) => boolean,
  ) {
    this.#inherited = this.#inherit();
    this.#changes = changesTo(this.#inherited);
    this.#fields = mergeFields(this.#inherited, this.#changes);
  }

  /** The same array until something changes. */
  get fields(): Fields {
    if (this.#edited.size > 0) {
      const headers = this.#headers!;
      const edits = [...this.#edited]
        .filter(([name]) => TOKEN.test(name) && headers.get(name) !== (getField(this.#fields, name) ?? null))
        .map(([name, spelling]) => spelt(spelling, headers.get(name)));
      this.#changes = [
        ...this.#changes.filter(([name]) => !edits.some(([other]) => other === name)),
        ...edits,
      ];
      this.#fields = mergeFields(this.#fields, edits);
      this.#edited.clear();
    }
    if (this.parent && this.parent.fields !== this.#parentFields) {
      this.#inherited = this.#inherit();
      this.#fields = mergeFields(this.#inherited, this.#changes);
      this.#showInHeaders();
    }
    return this.#fields;
  }

  get changedNames(): string[] {
    return changedNamesOf(this.#inherited, this.#changes);
  }

  /** Whether a header was removed with `null`, here or by a parent. */
  removes(name: string): boolean {
    const change = this.#changes.find((any) => any[0] === name);
    return change ? change[1] === null : this.parent?.removes(name) === true;
  }

  /** To read and to edit. */
  get headers(): Headers {
    const { fields } = this;
    return (this.#headers ??= watchedHeaders(fields, (name) => this.#edited.set(name.toLowerCase(), name)));
  }

  #inherit(): Fields {
    this.#parentFields = this.parent?.fields;
    return this.#parentFields?.filter(([name]) => this.inherits(name)) ?? BUILT_IN_FIELDS;
  }

  #showInHeaders(): void {
    const headers = this.#headers;
    if (!headers) return;
    for (const name of [...headers.keys()]) headers.delete(name);
    for (const [name, value] of this.#fields) headers.append(name, value);
    this.#edited.clear();
  }
}

/** A removal counts though there is nothing to remove, since `signIn` may supply the header later. */
export function changedNamesOf(fields: Fields, changes: FieldChanges): string[] {
  const isSame = ([name, value]: FieldChanges[number]) =>
    fields.some((field) => field[0] === name && field[1] === value);
  return changes.filter((change) => !isSame(change)).map(([name]) => name);
}
