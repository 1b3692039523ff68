// Entries for races on the JSON API.
import { newerNode } from './race.js';

const program = new URL('api-worker.js', import.meta.url);
let clients = 0;

export const isOurs = ({ contender }) => /^(cached-session|session\.)/.test(contender);

/** Each contender is a name, or an entry with settings of its own. */
export function apiEntries(contenders, shared) {
  return contenders.map((own) => ({
    program,
    client: clients++,
    size: 1000,
    method: 'text',
    ...shared,
    ...(typeof own === 'string' ? { contender: own } : own),
  }));
}

/** Both of our stores and undici's SQLite store, if there is a Node that has SQLite. */
export function onNewerNode() {
  const contenders = ['cached-session', 'cached-session, SQLite', 'undici, SQLite'];
  return newerNode ? contenders.map((contender) => ({ contender, execPath: newerNode })) : [];
}
