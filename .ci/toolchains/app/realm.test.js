// Under Jest, `Error`, `Promise`, `Object` and others are not the ones that Node's own modules use.
const fs = require('node:fs');
const { join } = require('node:path');
const { Readable } = require('node:stream');
const { CachedSession, CompressedSerializer, EncryptedSerializer, Serializer } = require('cached-session');

const { ORIGIN, CACHED_SESSION_DIR } = process.env;
const JSON_URL = `${ORIGIN}/json`;
const sessions = [];
let cacheDir;

function open(options) {
  sessions.push(new CachedSession({ cacheDir, retry: 0, ...options }));
  return sessions.at(-1);
}

jest.setTimeout(30_000);
beforeEach(() => void (cacheDir = fs.mkdtempSync(join(CACHED_SESSION_DIR, 'realm-'))));
afterEach(() => Promise.all(sessions.splice(0).map((session) => session.close())));

test('a network error keeps its message and code', async () => {
  const error = await open()
    .get(`${ORIGIN}/hang-up`)
    .catch((thrown) => thrown);
  expect([error.code, error.cause.message]).toEqual(['ECONNRESET', 'socket hang up']);
});

test('a timeout and an abort', async () => {
  const get = (options) => open().get(`${ORIGIN}/silent`, options);
  await expect(get({ timeout: '50ms' })).rejects.toMatchObject({ code: 'ETIMEDOUT' });
  const signal = AbortSignal.timeout(50);
  expect(await get({ signal }).catch((thrown) => thrown)).toBe(signal.reason);
});

test('a disk fault is reported with its code', async () => {
  fs.writeFileSync(join(cacheDir, 'file'), '');
  const session = open({ cacheDir: join(cacheDir, 'file/cache') });
  const faults = [];
  session.on('cacheError', ({ code }) => faults.push(code));
  expect((await session.get(JSON_URL)).status).toBe(200);
  await session.close();
  expect(faults).toContain('ENOTDIR');
});

test('a cache that was removed is a miss', async () => {
  const session = open({ memory: false });
  await session.get(JSON_URL);
  fs.rmSync(cacheDir, { recursive: true });
  expect((await session.get(JSON_URL)).source).toBe('network');
  expect((await session.get(JSON_URL)).source).toBe('disk');
});

test('fetch', async () => {
  const { fetch } = open();
  expect(await (await fetch(new Request(JSON_URL))).json()).toEqual({ items: [1] });
  expect(await (await fetch(`${ORIGIN}/echo`, { method: 'POST', body: 'abc' })).text()).toBe('abc');
  await expect(fetch(`${ORIGIN}/hang-up`)).rejects.toMatchObject({ cause: { code: 'ECONNRESET' } });
});

test.each([
  ['a Buffer', () => Buffer.from('a=1')],
  ['a Uint8Array', () => new TextEncoder().encode('a=1')],
  ['an ArrayBuffer', () => new Blob(['a=1']).arrayBuffer()],
  ['a Blob', () => new Blob(['a=1'])],
  ['URLSearchParams', () => new URLSearchParams({ a: '1' })],
  ['a stream', () => Readable.from(['a=1'])],
  ['a web stream', () => new Blob(['a=1']).stream()],
])('%s as a body', async (_, make) => {
  expect((await open().post(`${ORIGIN}/echo`, { body: await make() })).text()).toBe('a=1');
});

test("objects of Node's making as `json` and as options", async () => {
  const options = structuredClone({ json: { list: [1], at: new Date(0) }, headers: { a: 'b' } });
  const response = await open().post(`${ORIGIN}/echo`, options);
  expect(response.json()).toStrictEqual({ list: [1], at: '1970-01-01T00:00:00.000Z' });
  expect(() => open(structuredClone({ methods: new Set(['GET']) }))).not.toThrow();
});

test.each([
  ['plain', () => new Serializer()],
  ['compressed', () => new CompressedSerializer()],
  ['encrypted', () => new EncryptedSerializer({ key: require('node:crypto').randomBytes(32) })],
])('a %s record is a hit', async (_, make) => {
  const session = open({ serializer: make(), memory: false });
  await session.get(`${ORIGIN}/repetitive`);
  expect((await session.get(`${ORIGIN}/repetitive`)).source).toBe('disk');
});

test("a promise of Node's making is not taken for a value", async () => {
  const session = open();
  await session.get(JSON_URL);
  await expect(session.cache.delete({ where: () => fs.promises.access(cacheDir) })).rejects.toThrow(
    'promise',
  );
});

test('a cookie file is made, and read again', async () => {
  const cookieFile = join(cacheDir, 'cookies.json');
  const first = open({ cookieFile });
  await first.get(`${ORIGIN}/set-cookie`);
  await first.close();
  expect((await open({ cookieFile }).get(`${ORIGIN}/cookie`)).text()).toBe('theme=dark');
});

test('a large download is stored', async () => {
  const session = open();
  const file = join(CACHED_SESSION_DIR, 'large');
  await session.download(`${ORIGIN}/large`, file);
  expect((await session.download(`${ORIGIN}/large`, file)).source).toBe('disk');
  expect(fs.statSync(file).size).toBe(9 * 2 ** 20);
});
