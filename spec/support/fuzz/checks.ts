import { Agent as HttpAgent } from 'node:http';
import { Agent as HttpsAgent } from 'node:https';
import { connect } from 'node:net';
import { inspect } from 'node:util';
import { expect } from 'chai';
import { CachedResponse, SessionError } from '../../../lib/index.js';
import { listOf } from '../map-store.js';

/** Stands for a credential. It must never be seen again but by the origin. */
export const MARKER = 'm4rk3rOfS3cr3t';

/** A session's `agent` that takes every connection to one origin, wherever a damaged URL points. */
export function agentFor(origin) {
  const createConnection = () => connect(origin.port, '127.0.0.1');
  return {
    http: Object.assign(new HttpAgent(), { createConnection }),
    https: Object.assign(new HttpsAgent(), { createConnection }),
  };
}

export function expectNoMarker(value) {
  const text = typeof value === 'string' ? value : inspect(value, { depth: 6, maxStringLength: null });
  const at = text.toLowerCase().indexOf(MARKER.toLowerCase());
  expect(at, `the marker shows in ${text.slice(Math.max(0, at - 200), at + 50)}`).to.equal(-1);
}

/** Uses all that a response offers, none of which may throw or show the marker. */
export function useAllOf(response) {
  for (const name of ['url', 'links', 'cookies', 'history', 'encoding', 'headers'])
    expect(response[name]).to.exist;
  expect([response.age, response.expiresIn, response.createdAt.getTime()]).to.not.deep.include(NaN);
  const json = JSON.stringify(response);
  expect(CachedResponse.fromJSON(json).text()).to.equal(response.text());
  expectNoMarker([inspect(response), json]);
}

/** The response to a call, or `undefined` if it ends in one of the library's own errors. */
export async function settle(call) {
  const { response, error } = await call.then(
    (value) => ({ response: value }),
    (thrown) => ({ error: thrown }),
  );
  if (response) useAllOf(response);
  else if (error instanceof SessionError) expectNoMarker([error, JSON.stringify(error)]);
  else throw error;
  return response;
}

export async function expectCleanListing({ cache }) {
  expectNoMarker([await listOf(cache.entries()), await cache.info()]);
}
