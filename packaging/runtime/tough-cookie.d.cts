// The types of tough-cookie's two copies don't fit each other either, so they follow the choice in copies.cjs.
import type * as Required from 'tough-cookie';

export * from 'tough-cookie';

/** Filled in by offer-copies.d.ts, which only an `import` of the package reaches. */
// eslint-disable-next-line @typescript-eslint/no-empty-object-type
export interface Offered {}

export declare const CookieJar: Offered extends { CookieJar: infer Imported }
  ? Imported
  : typeof Required.CookieJar;
export type CookieJar = InstanceType<typeof CookieJar>;
