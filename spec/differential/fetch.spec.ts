import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { expect } from 'chai';
import { setGlobalOrigin } from '../support/global-origin.js';
import { useWorld } from '../support/world.js';
import { DIFFERENT, SAME } from './fetch-rows.js';

/** These differ in most exchanges, so they are compared only where a row `shows` them. */
const ALWAYS_DIFFERENT = {
  request: ['user-agent', 'accept-encoding', 'sec-fetch-mode', 'connection'],
  response: ['cache-status', 'connection', 'keep-alive', 'transfer-encoding'],
};

/** Some of the ports that the Fetch standard blocks. */
const BLOCKED_PORTS = [10080, 6566, 6679, 6697, 4190, 5061];

const NODE_MAJOR = parseInt(process.versions.node);

const withoutBoundary = (text) => text.replace(/-+formdata-undici-\d+/g, 'boundary');

describe("session.fetch beside Node's fetch", () => {
  const world = useWorld();

  async function startOnBlockedPort() {
    const server = createServer((_, response) => response.end());
    world.defer(() => server.close().closeAllConnections());
    for (const port of BLOCKED_PORTS) {
      const isFree = await once(server.listen(port, '127.0.0.1'), 'listening').catch(() => false);
      if (isFree) return `http://127.0.0.1:${port}`;
    }
    throw new Error(`All of the ports ${BLOCKED_PORTS} are taken`);
  }

  /** Sets a row's origins up, and gives a function that sends it through a `fetch`. */
  async function prepare(row) {
    const other = await world.startOrigin();
    const url = row.isOnBlockedPort ? await startOnBlockedPort() : world.url;
    const urls = { url, other: other.url, login: other.url.replace('//', '//a:b@') };
    if (row.page) setGlobalOrigin(world, `${url}/dir/page`);
    const headersOf = (entries, side) => {
      const hidden = [...ALWAYS_DIFFERENT[side], ...(row.hides ?? [])];
      const shown = entries.filter(([name]) => row.shows?.includes(name) || !hidden.includes(name));
      return Object.fromEntries(shown.map(([name, value]) => [name, withoutBoundary(value)]));
    };

    let seen;
    world.origin.handler = other.handler = (request, response) => {
      seen.push({
        line: `${request.method} ${request.url}`,
        headers: headersOf(Object.entries(request.headers), 'request'),
        spellings: response.req.rawHeaders.filter((name) => row.spells?.includes(name.toLowerCase())),
        body: withoutBoundary(request.body.toString('latin1')),
      });
      const step = Number(request.query.get('step'));
      if (row.hops?.[step]) {
        const [status, to, headers] = row.hops[step];
        return { status, headers: { location: `${urls[to]}/?step=${step + 1}`, ...headers }, body: 'moved' };
      }
      if (row.raw !== undefined) return void request.socket.end(row.raw, 'latin1');
      return row.serve?.(request) ?? 'end';
    };

    return async (fetch) => {
      seen = [];
      const init = typeof row.init === 'function' ? row.init(urls) : row.init;
      let got = {};
      try {
        const response = await (row.call ? row.call(fetch, urls) : fetch(url, init));
        const { status, statusText, ok, redirected, type } = response;
        const headers = headersOf([...response.headers], 'response');
        got = { status, statusText, ok, url: response.url, redirected, type, headers };
        got.cookies = response.headers.getSetCookie();
        got.body = response.body && (await response.text());
      } catch (error) {
        got.error = error.name;
      }
      // How far a broken exchange gets is a race.
      return row.isCutOff ? { got: { error: got.error } } : { seen, got };
    };
  }

  for (const [name, row] of Object.entries(SAME)) {
    it(`is the same for ${name}`, async () => {
      const send = await prepare(row);
      const [nodes, uncached] = [await send(fetch), await send(world.session({ ttl: 0 }).fetch)];
      expect(uncached).to.eql(nodes);
      const caching = world.session({ methods: 'all', statuses: 'all', cookieJar: false });
      expect(await send(caching.fetch), 'from a cold cache').to.eql(nodes);
      expect((await send(caching.fetch)).got, 'from a warm cache').to.eql(nodes.got);
    });
  }

  for (const [difference, rows] of Object.entries(DIFFERENT)) {
    for (const [name, row] of Object.entries(rows)) {
      it(`differs in ${difference.toLowerCase()}: ${name}`, async () => {
        const send = await prepare(row);
        expect(row.look(await send(world.session({ ttl: 0 }).fetch))).to.eql(row.ours);
        if ((row.onNode ?? NODE_MAJOR) === NODE_MAJOR)
          expect(row.look(await send(fetch)), "Node's").not.to.eql(row.ours);
      });
    }
  }

  it('has the differences that the docs list, and no other', () => {
    const docs = readFileSync(new URL('../../docs/fetch.md', import.meta.url), 'utf8');
    const [, section] = /## How it differs from the global `fetch`(.*?)\n## /s.exec(docs);
    const listed = [...section.matchAll(/^\| (\w.*?) +\|/gm)].map(([, name]) => name);
    expect(listed).to.have.members(Object.keys(DIFFERENT));
  });
});
