export { isRedirectStatus, redirectedRequest } from '../models/redirects.js';

export function isSameOrigin(a: string, b: string): boolean {
  return new URL(a).origin === new URL(b).origin;
}
