import { randomBytes } from 'node:crypto';
import { existsSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import cacache from 'cacache';
import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import {
  CachedResponse,
  CachedSession,
  CompressedSerializer,
  EncryptedSerializer,
  Serializer,
  SessionError,
} from '../lib/index.js';
import { integerFrom } from './support/environment.js';
import {
  agentFor,
  expectCleanListing,
  expectNoMarker,
  MARKER,
  settle,
  useAllOf,
} from './support/fuzz/checks.js';
import {
  applyEdits,
  applyJsonEdits,
  byteEdits,
  damagedBytes,
  damagedHeaders,
  damagedText,
  jsonEdits,
} from './support/fuzz/damage.js';
import {
  BODIES,
  CONTENT_TYPES,
  RANGES,
  REQUEST_HEADERS,
  RESPONSES,
  SET_COOKIES,
} from './support/fuzz/samples.js';
import { TOUGH_COOKIES } from './support/jars.js';
import { MapStore } from './support/map-store.js';
import { filesIn, rejection, textOfFiles, useWorld } from './support/world.js';

// For a longer search: FUZZ_SEED=7 FUZZ_RUNS=2000 npx mocha spec/fuzz.spec.ts
const SEED = integerFrom('FUZZ_SEED', 9110);
const RUNS = integerFrom('FUZZ_RUNS', 20);

/** A run that takes this long has hung. */
const HANG_MS = 15_000;

const SITE = 'http://www.site.test';
const PAGE = `${SITE}/my%20app/page?token=${MARKER}`;
const BODY = '0123456789'.repeat(40);

describe('damaged input', function () {
  this.timeout(0);
  const world = useWorld();

  let warn;
  beforeEach(() => void (warn = sinon.stub(process, 'emitWarning')));
  afterEach(() => warn.restore());

  // The origin would take a path that starts with two slashes for a host, and never answer.
  beforeEach(() =>
    world.origin.server.prependListener('request', (incoming) => {
      incoming.url = incoming.url.replace(/^[/\\]+/, '/');
    }),
  );

  /** Checks a property, with a folder and sessions for each run. `weight` multiplies the runs of a cheap one. */
  function fuzz(inputs, check, weight = 1) {
    const property = fc.asyncProperty(fc.record(inputs), async (input) => {
      const root = mkdtempSync(join(world.root, 'run-'));
      const cacheDir = join(root, 'cache');
      const [sessions, faults] = [[], []];
      const open = (options = {}) => {
        const place = options.store ? {} : { cacheDir };
        const session = new CachedSession({
          clock: world.clock,
          agent: agentFor(world.origin),
          ...place,
          ...options,
        });
        sessions.push(session);
        return session.on('cacheError', (error) => faults.push(error));
      };
      world.origin.requests.length = 0;
      warn.resetHistory();
      try {
        const startedAt = performance.now();
        await check(input, { open, root, cacheDir, faults });
        // A parser that blocks gives the timeout no turn.
        expect(performance.now() - startedAt, 'a hang').to.be.below(HANG_MS);
      } finally {
        await Promise.all(sessions.map((session) => session.close()));
      }
      expectNoMarker([faults, warn.args]);
      if (existsSync(cacheDir)) expectNoMarker(textOfFiles(cacheDir));
      rmSync(root, { recursive: true });
    });
    return fc.assert(property, {
      seed: SEED,
      numRuns: RUNS * weight,
      timeout: HANG_MS,
      includeErrorInReport: true,
    });
  }

  for (const [parsers, { statuses, headers: samples }] of Object.entries(RESPONSES)) {
    it(`in a response's ${parsers}`, () => {
      const inputs = {
        status: fc.constantFrom(...statuses),
        headers: damagedHeaders(samples),
        cacheControl: fc.boolean(),
      };
      return fuzz(inputs, async ({ status, headers, cacheControl }, { open, faults }) => {
        world.serve(({ path, headers: sent }, response) => {
          if (!path.endsWith('/page')) return BODY;
          const isConditional = sent['if-none-match'] || sent['if-modified-since'];
          response.writeHead(isConditional ? 304 : status, headers.flat()).end(Buffer.from(BODY));
        });
        const waits = [];
        const options = {
          cacheControl,
          ttl: 60,
          statuses: 'all',
          maxRedirects: 2,
          auth: { username: 'ann', password: MARKER, scheme: 'digest' },
          retry: { limit: 1, calculateDelay: ({ computedValue }) => (waits.push(computedValue), 1) },
        };
        const [first, second] = [open(options), open(options)];
        for (const [session, seconds] of [
          [first, 0],
          [first, 0],
          [second, 90],
        ]) {
          world.tick(seconds);
          const response = await settle(session.get(PAGE));
          if (response) expect(response.text('utf-8')).to.equal(BODY);
        }
        await expectCleanListing(second);
        for (const wait of waits) expect(wait).to.be.within(1, 60_000);
        expect(faults).to.eql([]);
      });
    });
  }

  it("in a request's directives, conditions and ranges", () => {
    const range = damagedText(RANGES).map((text) => [['range', `bytes=${text}`]]);
    const headers = damagedHeaders(REQUEST_HEADERS);
    const call = fc.oneof(
      range,
      headers,
      fc.tuple(range, headers).map((parts) => parts.flat()),
    );
    // Many to a run, since most are hits, which cost little.
    const inputs = { calls: fc.array(call, { maxLength: 60, size: 'max' }), cacheControl: fc.boolean() };
    return fuzz(inputs, async ({ calls, cacheControl }, { open }) => {
      const rules = { 'cache-control': 'max-age=60', vary: 'accept-language, accept-encoding', etag: '"v1"' };
      world.serve(() => ({ headers: { ...rules, 'last-modified': world.date(-9) }, body: BODY }));
      const session = open({ cacheControl, disk: false });
      await session.get(PAGE);
      for (const sent of calls) {
        const response = await settle(session.get(PAGE, { headers: sent }));
        const [, first, last] = /^bytes (\d+)-(\d+)\/400$/.exec(response.headers.get('content-range')) ?? [];
        const bodies = { 200: BODY, 206: BODY.slice(Number(first), Number(last) + 1), 304: '', 416: '' };
        expect(response.text()).to.equal(bodies[response.status]);
        if (response.status === 206) expect(response.size).to.equal(last - first + 1);
      }
    });
  });

  it('in bodies and their charsets', () => {
    const inputs = { body: damagedBytes(BODIES), type: damagedText(CONTENT_TYPES) };
    const check = ({ body, type }) => {
      const response = new CachedResponse({ url: SITE, headers: { 'content-type': type }, body });
      useAllOf(response);
      expect(response.text()).to.equal(response.text(response.encoding));
      expect(response.text().isWellFormed()).to.equal(true);
    };
    return fuzz(inputs, check, 20);
  });

  it('in cookies, which any jar can then send, save and load', () => {
    const inputs = {
      copy: fc.constantFrom(...Object.keys(TOUGH_COOKIES)),
      lines: fc.array(damagedText(SET_COOKIES), { minLength: 1, maxLength: 4 }),
      site: fc.constantFrom(SITE, `${SITE}.`, 'http://intranet', 'http://[::1]'),
      path: damagedText(['my%20app/page']),
    };
    return fuzz(inputs, async ({ copy, lines, site, path }, { open, root, faults }) => {
      world.serve(({ number }) => ({ headers: number === 1 ? { 'set-cookie': lines } : {} }));
      const cookieFile = join(root, 'cookies.json');
      const restart = () => open({ cookieJar: new TOUGH_COOKIES[copy].CookieJar(), cookieFile, ttl: 0 });
      const [url, session] = [`${site}/a/${path}`, restart()];
      await session.post(url);
      for (const reader of [session, restart()]) await reader.get(url);
      await session.get('http://other.test/my%20app/');
      const [, before, after, elsewhere] = world.origin.requests.map(({ headers }) => headers.cookie);
      expect([after, elsewhere, faults]).to.eql([before, undefined, []]);
    });
  });

  it('in a cookie file, which is either used or left as it is', async () => {
    const soundFile = join(world.root, 'sound.json');
    world.serve(({ number }) => ({
      headers: { 'set-cookie': [`sid=${MARKER}; Max-Age=999`, `t=${number}`] },
    }));
    const writer = world.session({ cookieFile: soundFile, agent: agentFor(world.origin) });
    for (const method of ['GET', 'POST', 'GET'])
      await writer.request(method, `${SITE}/${method === 'POST' ? 'login' : ''}`, { ttl: 0 });
    const sound = readFileSync(soundFile, 'latin1');
    world.serve(() => ({ headers: { 'set-cookie': 't=new' } }));

    const inputs = {
      copy: fc.constantFrom(...Object.keys(TOUGH_COOKIES)),
      edits: fc.oneof(fc.record({ json: jsonEdits }), fc.record({ bytes: byteEdits })),
    };
    const check = async ({ copy, edits: { json, bytes } }, { open, root, faults }) => {
      const cookieFile = join(root, 'cookies.json');
      const text = json ? JSON.stringify(applyJsonEdits(JSON.parse(sound), json)) : applyEdits(sound, bytes);
      writeFileSync(cookieFile, text, 'latin1');
      const session = open({ cookieJar: new TOUGH_COOKIES[copy].CookieJar(), cookieFile });
      await settle(session.get(SITE)).catch((error) => {
        if (!error.message.startsWith('Cannot read `cookieFile`')) throw error;
        expectNoMarker(error);
        expect(readFileSync(cookieFile, 'latin1')).to.equal(text);
      });
      expect(faults).to.eql([]);
    };
    await fuzz(inputs, check, 2);
  });

  it('around a credential in a URL that fails', () => {
    const inputs = {
      scheme: fc.constantFrom('http://', 'HTTPS://', 'ftp://', ' http://', 'http:/', 'http:\\\\', '//', ''),
      login: fc.constantFrom('', `ann:${MARKER}@`, `a@b:${MARKER}%zz@`, `ann:${MARKER}/x@`, `${MARKER}@`),
      rest: damagedText(['site.test:80/a/b', '[::1]/', 'site.test:99999/']).map((text) =>
        text.replace(/[?#]/g, ''),
      ),
      query: damagedText(['a=1&b=%20']).map((text) => text.replaceAll('#', '')),
      name: fc.constantFrom('token', 'API_KEY', 'access%5Ftoken', 'auth[password]'),
    };
    const check = async ({ scheme, login, rest, query, name }, { open }) => {
      world.serve(({ socket }) => void socket.destroy());
      const url = `${scheme}${login}${rest}?${query}&${name}=${MARKER}`;
      const error = await rejection(open({ disk: false, retry: 0 }).get(url));
      if (!(error instanceof SessionError)) expect(error.message).to.match(/^Invalid `url`/);
      expectNoMarker([error, JSON.stringify(error)]);
    };
    return fuzz(inputs, check, 4);
  });

  it('around a credential that an origin echoes', () => {
    const inputs = {
      secret: damagedText(['a b/c+d=']).map((text) => `${text}${MARKER}`),
      around: damagedText(['/next?from=']).map((text) => `/${text}`),
      header: fc.constantFrom('location', 'content-location', 'link', 'refresh'),
      escapes: fc.nat(2),
    };
    return fuzz(inputs, async ({ secret, around, header, escapes }, { open }) => {
      world.serve(({ path, url }) => {
        if (path !== '/page') return BODY;
        const echo = Array.from({ length: escapes }).reduce(encodeURIComponent, url);
        const value = { link: `<${around}${echo}>; rel=next`, refresh: `0; url=${around}${echo}` }[header];
        return { status: header === 'location' ? 302 : 200, headers: { [header]: value ?? around + echo } };
      });
      const sessions = [open({ maxRedirects: 2 }), open({ maxRedirects: 2 })];
      for (const session of sessions)
        await settle(session.get(`${SITE}/page`, { params: { token: secret } }));
      await expectCleanListing(sessions[1]);
    });
  });

  describe('in a stored record', () => {
    const key = randomBytes(32);
    const SERIALIZERS = {
      plain: new Serializer(),
      compressed: new CompressedSerializer(),
      encrypted: new EncryptedSerializer({ key, inner: new CompressedSerializer() }),
    };
    const common = { kind: fc.constantFrom(...Object.keys(SERIALIZERS)), isExpired: fc.boolean() };
    const editBytes = (bytes, edits) =>
      Buffer.from(applyEdits(Buffer.from(bytes).toString('latin1'), edits), 'latin1');

    beforeEach(() =>
      world.serve(({ path, headers }) => {
        if (path !== '/moved') return { status: 302, headers: { location: `/moved?token=${MARKER}` } };
        return {
          status: headers['if-none-match'] ? 304 : 200,
          headers: { etag: '"v1"', vary: 'cookie' },
          body: BODY,
        };
      }),
    );

    /** Stores a response, lets `damage` at it, and gives the text that another session is then served. */
    async function textAfter(damage, { kind, isExpired }, open, options) {
      const restart = () => open({ serializer: SERIALIZERS[kind], ttl: 60, ...options });
      const writer = restart();
      await writer.get(PAGE, { tags: ['tag'] });
      await writer.close();
      await damage();
      if (isExpired) world.tick(90);
      const reader = restart();
      await expectCleanListing(reader);
      await reader.cache.delete({ url: `${SITE}/other?token=a` });
      await reader.cache.delete({ pattern: `${SITE}/other*` });
      const response = await reader.get(PAGE);
      useAllOf(response);
      expect((await restart().fetch(PAGE)).status).to.be.within(200, 599);
      expectNoMarker(await reader.cache.verify());
      await reader.cache.prune();
      return response.text();
    }

    /** Damages the envelope of a record's head, or what a serializer that doesn't encrypt has put in it. */
    function editHead(head, { kind, part, edits }) {
      if (part === 'envelope' || kind === 'encrypted') return applyJsonEdits(head, edits);
      return { ...head, meta: JSON.stringify(applyJsonEdits(JSON.parse(head.meta), edits)) };
    }
    const headInputs = { ...common, part: fc.constantFrom('meta', 'meta', 'envelope'), edits: jsonEdits };

    it("in a store's data", () => {
      const check = async (input, { open }) => {
        const store = new MapStore();
        const damage = () => {
          for (const [slot, { body, ...head }] of store.records)
            store.records.set(slot, { ...editHead(head, input), body });
        };
        expect(await textAfter(damage, input, open, { store })).to.equal(BODY);
      };
      return fuzz(headInputs, check, 2);
    });

    it("in a store's bytes", () =>
      fuzz(
        { ...common, part: fc.constantFrom('meta', 'body'), edits: byteEdits },
        async (input, { open }) => {
          const { kind, part, edits } = input;
          const store = new MapStore();
          const damage = () => {
            for (const record of store.records.values())
              record[part] = part === 'body' ? editBytes(record.body, edits) : applyEdits(record.meta, edits);
          };
          const text = await textAfter(damage, input, open, { store });
          // Nothing vouches for a plain body but its size.
          if (kind === 'plain') expect(text).to.not.equal('');
          else expect(text).to.equal(BODY);
        },
      ));

    it('on disk, under a checksum that holds', () =>
      fuzz(headInputs, async (input, { open, cacheDir }) => {
        const damage = async () => {
          for (const { key: slot, integrity, size, metadata } of Object.values(await cacache.ls(cacheDir)))
            await cacache.index.insert(cacheDir, slot, integrity, {
              size,
              metadata: editHead(metadata, input),
            });
        };
        expect(await textAfter(damage, input, open)).to.equal(BODY);
      }));

    it('on disk, in any file', () =>
      fuzz({ ...common, file: fc.nat(99), edits: byteEdits }, async (input, { open, cacheDir }) => {
        const damage = () => {
          const files = filesIn(cacheDir);
          const path = files[input.file % files.length];
          const bytes = editBytes(readFileSync(path), input.edits);
          rmSync(path);
          writeFileSync(path, bytes);
        };
        expect(await textAfter(damage, input, open)).to.equal(BODY);
      }));
  });
});
