import { mkdtempSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import fc from 'fast-check';
import { integerFrom } from '../support/environment.js';
import {
  describeEachSite,
  readerOf,
  signInByForm,
  signInByLink,
  signOut,
  USERS,
  writeNote,
} from '../support/sites.js';
import { useWorld } from '../support/world.js';

// For a longer search: MODEL_SEED=7 MODEL_RUNS=500 npx mocha spec/identity/differential.spec.ts
const SEED = integerFrom('MODEL_SEED', 6265);
const RUNS = integerFrom('MODEL_RUNS', 15);
const SHRINK_MS = 10_000;

function stepOf(weight, kind, choices = {}) {
  const fields = Object.entries(choices).map(([name, values]) => [name, fc.constantFrom(...values)]);
  const model = { kind: fc.constant(kind), ...Object.fromEntries(fields) };
  return { weight, arbitrary: fc.record(model, { noNullPrototype: true }) };
}

// A sign-in may come at any time, so users also take over from each other without a sign-out.
const step = fc.oneof(
  stepOf(3, 'sign in', { by: ['form', 'link'], name: USERS }),
  stepOf(2, 'sign out', { method: ['POST', 'GET'] }),
  stepOf(5, 'read', { path: ['/me'] }),
  stepOf(5, 'read', { path: ['/orders', '/pages/1', '/pages/2'] }),
  stepOf(2, 'write'),
  stepOf(2, 'restart', { jar: ['same', 'empty'] }),
);
const script = fc.array(step, { maxLength: 40, size: 'max' });

describe('random scripts that sign in, read and write', () => {
  const world = useWorld();

  /** Plays a script on a cache and a jar of its own, and gives what its author would see at each step. */
  async function play(site, steps, options) {
    const root = mkdtempSync(join(world.root, 'script-'));
    let [jarNumber, hits] = [0, 0];
    const open = () =>
      world.session({
        baseUrl: site.url,
        cacheDir: join(root, 'cache'),
        cookieFile: join(root, `cookies-${jarNumber}.json`),
        ...options,
      });
    let session = open();

    const actions = {
      'sign in': ({ by, name }) =>
        by === 'form' ? signInByForm(session, site, name) : signInByLink(session, name),
      // Its answer isn't compared: Django refuses one from a jar that only hits have left empty.
      'sign out': async ({ method }) => void (await signOut(session, site, method)),
      read: ({ path }) => session.get(path),
      write: () => writeNote(session, site),
      async restart({ jar }) {
        await session.close();
        if (jar === 'empty') jarNumber++;
        session = open();
      },
    };

    const seen = [];
    for (const next of steps) {
      const response = await actions[next.kind](next);
      if (response?.fromCache) hits++;
      const label = Object.values(next).join(' ');
      seen.push(response ? `${label}: ${response.status} ${readerOf(response)}` : label);
    }
    await session.close();
    return { seen, hits };
  }

  describeEachSite((site) => {
    it("see the same user's pages, and have the same writes accepted, as without a cache", async function () {
      this.timeout(20_000 + RUNS * 2000);
      let hits = 0;
      let shrinkUntil = Infinity;
      const property = fc.asyncProperty(script, async (steps) => {
        // Passing what is left ends the shrinking, with the shortest failure so far.
        if (Date.now() > shrinkUntil) return;
        const [cached, plain] = await Promise.all([
          play(site, steps, {}),
          play(site, steps, { cacheMode: 'no-store' }),
        ]);
        hits += cached.hits;
        const at = plain.seen.findIndex((line, index) => line !== cached.seen[index]);
        if (at >= 0) shrinkUntil = Math.min(shrinkUntil, Date.now() + SHRINK_MS);
        expect(cached.seen[at], `step ${at + 1}`).to.equal(plain.seen[at]);
        expect(plain.hits).to.equal(0);
      });
      await fc.assert(property, { seed: SEED, numRuns: RUNS, unbiased: true, includeErrorInReport: true });
      // A cache that kept nothing would pass the rest.
      expect(hits).to.be.at.least(RUNS);
      expect(world.faults).to.eql([]);
    });
  });
});
