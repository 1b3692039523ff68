import { cookiesIn, type Fields } from '../models/fields.js';
import { OPTIONS, type CachedRequest, type User } from '../models/request.js';
import { isCredential, isProof } from './header-kinds.js';

const AWS_SIGNER = /^AWS4-\S+ Credential=[^/]+/;

/** The user after these headers were changed: with its name, which then stands in for them, or without. */
export function afterChanges(user: User, changed: readonly string[], isNamed: boolean): User {
  const others = user.otherCredentials.filter((name) => !changed.includes(name));
  const added = isNamed ? [] : changed.filter(isCredential);
  return { name: user.name, otherCredentials: [...new Set([...others, ...added])].sort() };
}

/** A request's fields without those that its `user` stands in for. The cookies in `matchCookies` stay. */
export function countedFields(request: CachedRequest, matchCookies: unknown): Fields {
  const { user } = request[OPTIONS];
  if (!user) return request.fields;
  return request.fields.flatMap(([name, value]): Fields => {
    // A signature differs each time, but names its signer.
    if (user.otherCredentials.includes(name)) return [[name, AWS_SIGNER.exec(value)?.[0] ?? value]];
    if (name !== 'cookie') return isCredential(name) || isProof(name) ? [] : [[name, value]];
    const named = cookiesIn(value).filter(
      ([key]) => Array.isArray(matchCookies) && matchCookies.includes(key),
    );
    return named.map((cookie) => [name, cookie.join('=')]);
  });
}
