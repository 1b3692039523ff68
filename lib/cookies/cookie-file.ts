import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { mkdir, rename, rm, writeFile } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { Cookie, type CookieJar, type SerializedCookieJar } from 'tough-cookie';
import { codeOf, show, toError } from '../values/check.js';
import { ignore } from '../values/queue.js';
import { JarTracker, type SavedNotes } from './jar-tracker.js';

/** tough-cookie's own format, with fields for which cookies are identity. */
type Saved = Pick<SerializedCookieJar, 'cookies'> & SavedNotes;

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
      this.#restore(readFileSync(this.#path, 'utf8').replace(/^\uFEFF/, ''), tracker);
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') {
        // A parser's message would quote the file, which holds credentials.
        const problem = codeOf(error) ? toError(error).message : 'it is not a cookie jar in JSON';
        // eslint-disable-next-line preserve-caught-error
        throw new Error(`Cannot read \`cookieFile\` ${show(this.#path)}: ${problem}`);
      }
    }
    this.#isLoaded = true;
    tracker.listen(this.#queueSave);
  }

  /** Resolves once the changes so far are in the file, or have been reported as a fault. */
  saved(): Promise<void> {
    return this.#saving;
  }

  #restore(text: string, tracker: JarTracker): void {
    if (text.trim() === '') return;
    const { cookies, ...notes } = JSON.parse(text) as Saved;
    const { store } = this.#jar;
    for (const cookie of cookies.map((saved) => Cookie.fromJSON(saved)!)) {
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
        return this.#write(JSON.stringify({ ...this.#jar.serializeSync(), ...notes }));
      })
      .catch(this.#onFault);
  };

  async #write(text: string): Promise<void> {
    const temporary = `${this.#path}.${randomUUID()}.tmp`;
    await mkdir(dirname(this.#path), { recursive: true, mode: 0o700 });
    try {
      await writeFile(temporary, text, { mode: 0o600, flush: true });
      await rename(temporary, this.#path);
    } catch (error) {
      await rm(temporary, { force: true });
      throw error;
    }
  }
}
