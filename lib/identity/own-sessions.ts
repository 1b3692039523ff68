import { SignInMarks } from '../cookies/sign-in-marks.js';
import { isNeutralCookie } from '../models/cookie-kinds.js';
import { cookiesIn, type Fields } from '../models/fields.js';
import { sha256 } from '../values/hash.js';
import { wordsOf } from '../values/words.js';

/** Does for the session ids that callers put in their own headers what the jar does for its cookies. */
export class OwnSessions {
  /** Grows with every change. */
  version = 0;

  /** For calls without a jar. A jar keeps the marks with its own, so that a `cookieFile` saves them. */
  readonly #marks = new SignInMarks();

  marksOf(site: string, fields: Fields, marks = this.#marks): string {
    return marks.isEmpty
      ? ''
      : idsIn(site, fields)
          .map((id) => marks.of(id, ''))
          .join('');
  }

  /** Starts a new identity for the ids that went with a sign-in or a sign-out. */
  changeIdentity(site: string, fields: Fields, marks = this.#marks): void {
    for (const id of idsIn(site, fields)) {
      marks.renew(id, '');
      this.version++;
    }
  }
}

export function sessionIdsIn(fields: Fields): Fields {
  return fields.flatMap(([name, value]): Fields => {
    if (name === 'cookie') return cookiesIn(value).filter(([key]) => !isNeutralCookie(key));
    return wordsOf(name).includes('session') ? [[name, value]] : [];
  });
}

function idsIn(site: string, fields: Fields): string[] {
  return sessionIdsIn(fields).map((id) => sha256(JSON.stringify([site, id])));
}
