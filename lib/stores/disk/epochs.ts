import { randomBytes } from 'node:crypto';
import { constants } from 'node:fs';
import { writeFile } from 'node:fs/promises';
import { ignore } from '../../values/queue.js';
import { uptimeStamp } from './age.js';
import type { Claims } from './claims.js';
import { OWNER_ONLY, type Files } from './files.js';
import type { Layout } from './layout.js';
import type { Ledger } from './ledger.js';
import { Placeholder } from './placeholder.js';

/** Changes epochs, and sees that a change reaches the requests that are under way in any process. */
export class Epochs {
  readonly #layout: Layout;
  readonly #files: Files;
  readonly #ledger: Ledger;
  readonly #claims: Claims;
  readonly #placeholder: Placeholder;
  #requests = 0;

  constructor(layout: Layout, files: Files, ledger: Ledger, claims: Claims) {
    this.#layout = layout;
    this.#files = files;
    this.#ledger = ledger;
    this.#claims = claims;
    this.#placeholder = new Placeholder(layout, files, ledger);
  }

  /** Gives what `read` finds, once the request is known to those who may invalidate its group. */
  async beginRequest(group: string, read: () => Promise<string>): Promise<string> {
    this.#requests++;
    try {
      if (await this.#files.has(this.#layout.index)) this.#placeholder.remove();
      else await this.#placeholder.create();
      const epoch = await read();
      // A sweep would take an epoch that no record has yet, and so outdate this one. That costs only a miss.
      if (epoch !== '') await this.#claims.claim(this.#layout.epochOf(group)).catch(ignore);
      return epoch;
    } catch (error) {
      this.endRequest();
      throw error;
    }
  }

  endRequest(): void {
    this.#requests = Math.max(0, this.#requests - 1);
    if (this.#requests === 0) this.#placeholder.remove();
  }

  /** For when the cache has been created, or the store is closed. */
  removePlaceholder(): void {
    this.#placeholder.remove();
  }

  /** Gives the group a new epoch, unless there is nothing to outdate. True if that took a new file. */
  async advance(group: string): Promise<boolean> {
    const path = this.#layout.epochOf(group);
    const isNew = !(await this.#files.stat(path));
    if (isNew && !(await this.#files.stat(this.#layout.epochs))) {
      // In this order, because a placeholder goes once the index is there.
      if (!(await this.#placeholder.isPresent()) && !(await this.#files.stat(this.#layout.index)))
        return false;
      await this.#ledger.create();
    }
    // In place and at one length, so that no reader sees the file empty, which is the first epoch.
    const flag = constants.O_WRONLY | constants.O_CREAT;
    const epoch = (uptimeStamp() + randomBytes(8).toString('hex')).slice(0, 16);
    await writeFile(path, epoch, { flag, mode: OWNER_ONLY.file });
    return isNew;
  }
}
