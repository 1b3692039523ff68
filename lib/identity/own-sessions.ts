import { SignInMarks } from '../cookies/sign-in-marks.js';
import { isNeutralCookie } from '../models/cookie-kinds.js';
import { cookiesIn, type Fields } from '../models/fields.js';
import { sha256 } from '../values/hash.js';
import { wordsOf } from '../values/words.js';

/** Does for the session ids that callers put in their own headers what the jar does for its cookies. */
export class OwnSessions {
  /** Grows with every change. */
  version = 0;

  readonly #marks = new SignInMarks();

  marksOf(site: string, fields: Fields): string {
    return this.#marks.isEmpty
      ? ''
      : idsIn(site, fields)
          .map((id) => this.#marks.of(id, ''))
          .join('');
  }

  /** Starts a new identity for the ids that went with a sign-in or a sign-out. */
  changeIdentity(site: string, fields: Fields): void {
    for (const id of idsIn(site, fields)) {
      this.#marks.renew(id, '');
      this.version++;
    }
  }
}

function idsIn(site: string, fields: Fields): string[] {
  const ids = fields.flatMap(([name, value]): Fields => {
    if (name === 'cookie') return cookiesIn(value).filter(([key]) => !isNeutralCookie(key));
    return wordsOf(name).includes('session') ? [[name, value]] : [];
  });
  return ids.map((id) => sha256(JSON.stringify([site, id])));
}
