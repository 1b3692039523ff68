import { Agent } from 'node:http';
import { createRequire } from 'node:module';
import * as imported from 'tough-cookie';

const require = createRequire(import.meta.url);

/** The copies of tough-cookie that a program may make its jar with. */
export const TOUGH_COOKIES = {
  'tough-cookie 4': require('tough-cookie-4'),
  'tough-cookie 5': require('tough-cookie-5'),
  'tough-cookie 6, required': require('tough-cookie'),
  'tough-cookie 6, imported': imported,
};

/** A session's `agent`, for which every name is this machine. */
export function loopbackAgent() {
  const lookup = (_, { all }, done) =>
    all ? done(null, [{ address: '127.0.0.1', family: 4 }]) : done(null, '127.0.0.1', 4);
  return { http: new Agent({ lookup }) };
}
