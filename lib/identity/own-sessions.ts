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

  /** `saved` is the caller's jar's, which has a copy so that a `cookieFile` keeps it. */
  marksOf(site: string, fields: Fields, saved: SignInMarks | undefined): string {
    if (this.#marks.isEmpty && saved?.isEmpty !== false) return '';
    return idsIn(site, fields)
      .map((id) => this.#marks.of(id, '') || saved?.of(id, ''))
      .join('');
  }

  /** Starts a new identity for the ids that went with a sign-in or a sign-out. */
  changeIdentity(site: string, fields: Fields, saved: SignInMarks | undefined): void {
    for (const id of idsIn(site, fields)) {
      const mark = this.#marks.renew(id, '');
      saved?.renew(id, '', mark);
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
