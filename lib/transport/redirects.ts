export { isRedirectStatus, redirectedRequest } from '../models/redirects.js';
