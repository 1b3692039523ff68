import { rmSync } from 'node:fs';
import { median } from '../support/figures.js';
import { scratchDir, startWorker } from '../support/process.js';

const WORKER = new URL('worker.js', import.meta.url);

/** A Node with `node:sqlite`, if there is one. */
export const newerNode = parseInt(process.versions.node) >= 24 ? process.execPath : process.env.NODE_24;

export async function withWorker(use, execPath) {
  const worker = await startWorker(WORKER, { execPath });
  try {
    return await use(worker);
  } finally {
    await worker.call('close');
    await worker.stop();
  }
}

/** Times contenders against each other: each in its own process, in interleaved rounds. */
export class Track {
  static async open({ rounds, roundMs }) {
    const origin = await startWorker(new URL('../support/origin.js', import.meta.url));
    return Object.assign(new Track(), { origin, url: await origin.call('url'), rounds, roundMs });
  }

  setupOf({ contender, size, dir = scratchDir(), work, ...rest }) {
    const kind = work === 'revalidation' ? 'revalidate' : 'fresh';
    return { contender, size, dir, work, origin: this.url, kind, isCold: work === 'miss', ...rest };
  }

  /**
   * Each entry is `{ contender, size, work, … }`, where `work` is what the origin must see: `hit`, `stored hit`
   * (written by another process), `revalidation`, `miss` or `bypass`. Gives each entry's figures for each of
   * `atOnce`: the median over the rounds.
   */
  async race(entries, atOnce = [1]) {
    const runners = [];
    try {
      for (const entry of entries) {
        const setup = this.setupOf(entry);
        if (setup.work === 'stored hit')
          await withWorker((writer) => writer.call('open', setup), entry.execPath);
        const worker = await startWorker(WORKER, { execPath: entry.execPath });
        runners.push({ entry, setup, worker, rounds: atOnce.map(() => []) });
        await worker.call('open', setup);
      }
      // Round 0 warms up.
      for (let round = 0; round <= this.rounds; round++) {
        for (const runner of runners) {
          for (const [index, count] of atOnce.entries()) {
            const figures = await this.#round(runner, count);
            if (round > 0) runner.rounds[index].push(figures);
          }
        }
      }
      return runners.map(({ entry, rounds }) => ({
        ...entry,
        ...summarize(rounds[0]),
        each: rounds.map(summarize),
      }));
    } finally {
      for (const { entry, setup, worker } of runners) {
        await worker.stop();
        if (!entry.dir) rmSync(setup.dir, { recursive: true, force: true });
      }
    }
  }

  async #round({ worker, setup }, atOnce) {
    const before = await this.origin.call('counts');
    const figures = await worker.call('round', this.roundMs, atOnce);
    // Upkeep after writes must end before the next contender's turn.
    if (setup.isCold) await worker.call('close');
    const after = await this.origin.call('counts');
    const seen = [after.full - before.full, after.notModified - before.notModified];
    const { calls } = figures;
    const expected = { miss: [calls, 0], bypass: [calls, 0], revalidation: [0, calls] }[setup.work] ?? [0, 0];
    if (String(seen) !== String(expected)) {
      throw new Error(
        `${setup.contender}: the origin sent ${seen.join(' full and ')} 304 responses, not ${expected.join(' and ')}`,
      );
    }
    return figures;
  }
}

function summarize(rounds) {
  return Object.fromEntries(
    ['median', 'p99', 'delay'].map((name) => [name, median(rounds.map((round) => round[name]))]),
  );
}
