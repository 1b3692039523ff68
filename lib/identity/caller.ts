import type { Cookies } from '../cookies/cookies.js';
import type { CachedResponse } from '../models/response.js';
import type { SignIn } from './sign-in.js';

export type IsSignedOut = (response: CachedResponse) => boolean | Promise<boolean>;

/** What a call has of whoever makes it, beside what is in its request. */
export interface Caller {
  readonly cookies: Cookies | undefined;
  /** Whether its options gave a jar, or said to have none. */
  readonly hasOwnJar: boolean;
  readonly signIn: SignIn | undefined;
  readonly isSignedOut: IsSignedOut | undefined;
}
