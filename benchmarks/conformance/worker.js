import { once } from 'node:events';
import { createServer } from 'node:http';
import { getResults, runTests } from 'http-cache-tests/client/runner.mjs';
import handleConfig from 'http-cache-tests/server/handle-config.mjs';
import handleState from 'http-cache-tests/server/handle-state.mjs';
import handleTest from 'http-cache-tests/server/handle-test.mjs';
import suites from 'http-cache-tests/tests/index.mjs';
import { serve } from '../support/process.js';

const HANDLERS = { config: handleConfig, state: handleState, test: handleTest };

const FETCHES = {
  async 'cached-session'(cacheDir) {
    const { CachedSession } = await import('../../dist/index.js');
    return new CachedSession({ cacheControl: true, staleIfError: true, cacheDir }).fetch;
  },
  async "cached-session, with credentials: 'include'"(cacheDir) {
    const fetch = await FETCHES['cached-session'](cacheDir);
    return (url, init) => fetch(url, { ...init, credentials: 'include' });
  },
  async undici() {
    const { Agent, fetch, interceptors } = await import('undici');
    const dispatcher = new Agent().compose(interceptors.cache({ type: 'private' }));
    return (url, init) => fetch(url, { ...init, dispatcher });
  },
};

// The suite keeps its results in module state, so each cache needs a process of its own.
serve({
  async run(name, cacheDir) {
    // The suite's own server would listen on every interface.
    const server = createServer((request, response) => {
      const [, handler, ...segments] = new URL(request.url, 'http://host').pathname.split('/');
      if (Object.hasOwn(HANDLERS, handler)) HANDLERS[handler](segments, request, response);
      else response.writeHead(404).end();
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    await runTests(suites, await FETCHES[name](cacheDir), true, `http://127.0.0.1:${server.address().port}`);
    return getResults();
  },
});
