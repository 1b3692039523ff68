import { readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { finished } from 'node:stream/promises';
import type { CookieJar } from 'tough-cookie';
import { codeOf, show, toError } from '../values/check.js';
import { OWNER_ONLY } from '../values/owner.js';
import { ignore } from '../values/queue.js';
import { writeToPath } from '../values/write-file.js';
import { JarTracker } from './jar-tracker.js';
import { parseSavedJar } from './saved-jar.js';

const PRIVATE = { mode: OWNER_ONLY.file, folderMode: OWNER_ONLY.directory, flush: true };

/** Keeps a jar in a file across restarts. */
export class CookieFile {
  readonly #path: string;
  readonly #jar: CookieJar;
  readonly #onFault: (error: unknown) => void;
  #isLoaded = false;
  #isSaveQueued = false;
  #saving = Promise.resolve();

  constructor(path: string, jar: CookieJar, onFault: (error: unknown) => void) {
    if (!jar.store.synchronous)
      throw new TypeError('`cookieFile` needs a `cookieJar` with a synchronous store');
    this.#path = resolve(path);
    this.#jar = jar;
    this.#onFault = onFault;
  }

  /** Reads the file the first time. A file that holds anything else is an error, and is never overwritten. */
  load(): void {
    if (this.#isLoaded) return;
    const tracker = JarTracker.of(this.#jar);
    try {
      // Reading one would block the process, and so might every save.
      if (statSync(this.#path).isFIFO()) throw new Error('it is a pipe, not a file');
      this.#restore(readFileSync(this.#path), tracker);
    } catch (cause) {
      if (codeOf(cause) !== 'ENOENT')
        throw new Error(`Cannot read \`cookieFile\` ${show(this.#path)}: ${toError(cause).message}`, {
          cause,
        });
    }
    this.#isLoaded = true;
    tracker.listen(this.#queueSave);
  }

  /** Resolves once the changes so far are in the file, or have been reported as a fault. */
  saved(): Promise<void> {
    return this.#saving;
  }

  #restore(bytes: Buffer, tracker: JarTracker): void {
    const { cookies, notes } = parseSavedJar(bytes, this.#jar);
    const { store } = this.#jar;
    for (const cookie of cookies) {
      store.findCookie(cookie.domain, cookie.path, cookie.key, (_, present) => {
        if (!present) store.putCookie(cookie, ignore);
      });
    }
    tracker.loadNotes(notes);
  }

  readonly #queueSave = (): void => {
    if (this.#isSaveQueued) return;
    this.#isSaveQueued = true;
    this.#saving = this.#saving
      .then(() => {
        this.#isSaveQueued = false;
        const notes = JarTracker.of(this.#jar).saveNotes();
        const text = JSON.stringify({ ...this.#jar.serializeSync(), ...notes });
        return writeToPath(this.#path, (file) => finished(file.end(text)), PRIVATE);
      })
      .catch(this.#onFault);
  };
}
