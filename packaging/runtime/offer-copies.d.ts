import type { CookieJar as Imported } from 'tough-cookie';

declare module './tough-cookie.cjs' {
  interface Offered {
    CookieJar: typeof Imported;
  }
}
