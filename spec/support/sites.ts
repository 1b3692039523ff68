import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { promisify } from 'node:util';
import cookieSession from 'cookie-session';
import express from 'express';
import expressSession from 'express-session';
import { describeWith, startDjango } from './servers.js';

export const USERS = ['alice', 'bob', 'carol'];
export const PAGE_COUNT = 6;
const SECRET = 'only for specs';

const passwordOf = (name) => `${name}-password`;
const magicTokenOf = (name) => createHash('sha1').update(name).digest('hex');
const serverSessions = () => expressSession({ secret: SECRET, resave: false, saveUninitialized: true });

/** Each has its middleware, and what it does to a session at sign-in (`renew`) and at sign-out (`end`). */
export const KEPT_ID = {
  title: 'express-session with one session id throughout',
  middleware: serverSessions,
  renew: () => {},
  end: (request) => delete request.session.login,
};

const NEW_ID = {
  title: 'express-session with a new id at each sign-in',
  middleware: serverSessions,
  renew: ({ session }) => promisify(session.regenerate).call(session),
  end: ({ session }) => promisify(session.destroy).call(session),
};

const IN_COOKIE = {
  title: 'cookie-session',
  middleware: () => cookieSession({ secret: SECRET }),
  renew: () => {},
  end: (request) => (request.session = null),
};

export const EXPRESS_KINDS = [KEPT_ID, NEW_ID, IN_COOKIE];

function formFor(request, action, inputs) {
  request.session.csrf ??= randomBytes(16).toString('hex');
  const token = `<input type="hidden" name="_csrf" value="${request.session.csrf}">`;
  return `<form method="post" action="${action}">${token}${inputs}</form>`;
}

function requireToken({ session, body }, response, next) {
  if (session.csrf && body?._csrf === session.csrf) next();
  else response.sendStatus(403);
}

/** A site on loopback whose pages say who reads them. django-site.py has the same pages. */
export async function startExpress(kind) {
  const requests = [];
  // A login counts only in the generation that made it, so logins held in cookies can expire too.
  let generation = 0;

  const userOf = ({ session: { login } }) => (login?.generation === generation ? login.name : undefined);
  const pageFor = (request, main = '') => `<p id="reader">${userOf(request) ?? 'nobody'}</p>${main}`;
  const noteForm = (request) => formFor(request, '/notes', '<input name="text">');
  const showReader = (request, response) => response.send(pageFor(request));

  async function signIn(request, name) {
    await kind.renew(request);
    request.session.login = { name, generation };
  }

  const app = express();
  app.use((request, _, next) => {
    requests.push(`${request.method} ${request.path}`);
    next();
  });
  app.use(express.urlencoded(), kind.middleware());

  app.get('/login', async (request, response) => {
    if (!request.query.token) {
      const inputs = '<input name="username"><input type="password" name="password">';
      return response.send(formFor(request, '/login', inputs));
    }
    const name = USERS.find((user) => magicTokenOf(user) === request.query.token);
    if (!name) return response.sendStatus(403);
    await signIn(request, name);
    showReader(request, response);
  });
  app.post('/login', requireToken, async (request, response) => {
    const { username, password } = request.body;
    if (!USERS.includes(username) || password !== passwordOf(username)) return response.sendStatus(401);
    await signIn(request, username);
    response.redirect('/');
  });
  app.all('/logout', async (request, response) => {
    await kind.end(request);
    if (request.method === 'POST') response.redirect('/');
    else response.send('Signed out');
  });

  app.get(['/', '/me'], showReader);
  app.get(['/orders', '/orders/:number'], (request, response) => {
    if (userOf(request)) showReader(request, response);
    else response.redirect(`/login?next=${request.path}`);
  });
  app.get('/notes/new', (request, response) => response.send(pageFor(request, noteForm(request))));
  app.post('/notes', requireToken, showReader);
  app.get('/pages/:number', (request, response) => {
    const number = Number(request.params.number);
    request.session.lastPage = number;
    const next = `/pages/${(number % PAGE_COUNT) + 1}`;
    const paths = ['/login', `/login?next=${request.path}`, '/logout', '/me', '/notes/new', next];
    const links = paths.map((path) => `<a href="${path}">link</a>`);
    response.send(pageFor(request, noteForm(request) + links.join('')));
  });

  const server = app.listen(0, '127.0.0.1');
  await once(server, 'listening');
  return {
    url: `http://127.0.0.1:${server.address().port}`,
    signInPath: '/login',
    signOutPath: '/logout',
    requests: async () => [...requests],
    expireLogins: async () => void generation++,
    stop: () => new Promise((resolve) => server.close(resolve).closeAllConnections()),
  };
}

/** Keeps a site running for a suite. The object is filled in before the first spec. */
export function useSite(start) {
  const site = {};
  before(async () => Object.assign(site, await start()));
  after(() => site.stop?.());
  return site;
}

/** One suite for each express site, and one for Django. */
export function describeEachSite(suite) {
  for (const kind of EXPRESS_KINDS)
    describe(`on ${kind.title}`, () => suite(useSite(() => startExpress(kind))));
  describeWith(['django'], 'on Django', () => suite(useSite(startDjango)));
}

/** What reached the site while `work` ran, such as `POST /login`. */
export async function requestsDuring(site, work) {
  const { length } = await site.requests();
  await work();
  return (await site.requests()).slice(length);
}

/** One run of a script: a new session on the world's cache, closed at the end. */
export async function runScript(world, site, options, script) {
  const session = world.session({ baseUrl: site.url, ...options });
  try {
    return await script(session);
  } finally {
    await session.close();
  }
}

/** Whose page it is: a user's name or `nobody`. The sign-in page is no one's. */
export function readerOf(response) {
  return /<p id="reader">(\w+)</.exec(response.text())?.[1] ?? 'no reader';
}

/** `cacheStatus` and reader in one word, such as `hit:alice`. */
export async function read(session, path) {
  const response = await session.get(path);
  return `${response.cacheStatus}:${readerOf(response)}`;
}

/** As Django's documentation has scripts send the token. */
async function tokenHeaderFromJar(session, site) {
  const cookie = (await session.cookies.getCookies(site.url)).find(({ key }) => key === 'csrftoken');
  return cookie ? { 'X-CSRFToken': cookie.value } : {};
}

/** Fetches a form and sends it, with its token in a `'field'` or, for Django, in a `'header'`. */
async function submit(session, site, path, fields, tokenIn = 'field') {
  const html = (await session.get(path)).text();
  const [, action, name, token] = /action="(.+?)"><input type="hidden" name="(\w+)" value="(\w+)"/.exec(html);
  if (tokenIn === 'field') return session.post(action, { form: { ...fields, [name]: token } });
  return session.post(action, { form: fields, headers: await tokenHeaderFromJar(session, site) });
}

export function signInByForm(session, site, username, { password = passwordOf(username), tokenIn } = {}) {
  // With the query, the POST goes to another URL than the form's, and doesn't invalidate it.
  return submit(session, site, `${site.signInPath}?next=/`, { username, password }, tokenIn);
}

export function signInByLink(session, name) {
  return session.get(`/login?token=${magicTokenOf(name)}`);
}

export async function signOut(session, site, method = 'POST') {
  if (method === 'GET') return session.get(site.signOutPath);
  return session.post(site.signOutPath, { headers: await tokenHeaderFromJar(session, site) });
}

export function writeNote(session, site, { tokenIn } = {}) {
  return submit(session, site, '/notes/new', { text: 'hello' }, tokenIn);
}
