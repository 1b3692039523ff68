import { rmSync } from 'node:fs';
import { median } from '../support/figures.js';
import { scratchDir, startWorker } from '../support/process.js';

const WORKER = new URL('worker.js', import.meta.url);

export const SIZES = { '1 KB': 1000, '100 KB': 100_000 };

/** A Node with `node:sqlite`, if there is one. */
export const newerNode = parseInt(process.versions.node) >= 24 ? process.execPath : process.env.NODE_24;

export async function withWorker(use, { program = WORKER, execPath } = {}) {
  const worker = await startWorker(program, { execPath });
  try {
    return await use(worker);
  } finally {
    await worker.call('close');
    await worker.stop();
  }
}

/** A count, summed over the timed rounds of a result. */
export const totalOf = ({ rounds }, name) => rounds.reduce((sum, round) => sum + round[name], 0);

/** One race for each size. */
export async function bySize(track, entries) {
  const races = {};
  for (const [name, size] of Object.entries(SIZES))
    races[name] = await track.race(entries.map((entry) => ({ ...entry, size })));
  return races;
}

/** Times contenders against each other: each in its own process, in interleaved rounds. */
export class Track {
  /** `settings` has `rounds`, `roundMs`, and the `urlCount` of an entry that gives none. */
  static async open(settings) {
    const origin = await startWorker(new URL('../support/origin.js', import.meta.url));
    return Object.assign(new Track(), { origin, url: await origin.call('url') }, settings);
  }

  setupOf({ contender, size, dir = scratchDir(), work, ...rest }) {
    const kind = work === 'revalidation' ? 'revalidate' : 'fresh';
    return {
      contender,
      size,
      dir,
      work,
      origin: this.url,
      urlCount: this.urlCount,
      kind,
      isCold: work === 'miss',
      ...rest,
    };
  }

  /**
   * Each entry is `{ contender, size, work, … }`, where `work` is what the origin must see: `hit`, `stored hit`
   * (written by another process), `revalidation`, `miss`, `bypass` or `service` (stored hits and writes). Gives
   * each entry's figures for each of `atOnce`: the median over the rounds, and the rounds themselves.
   */
  async race(entries, atOnce = [1], roundMs = this.roundMs) {
    const runners = entries.map((entry) => ({
      entry,
      setup: this.setupOf(entry),
      rounds: atOnce.map(() => []),
    }));
    try {
      // Nothing is timed yet, so they may share the cores.
      const opened = await Promise.allSettled(runners.map(open));
      for (const { reason } of opened) if (reason) throw reason;
      for (const runner of runners) for (const count of atOnce) await this.#warmUp(runner, count, roundMs);
      for (let round = 0; round < this.rounds; round++) {
        for (const runner of runners) {
          for (const [index, count] of atOnce.entries())
            runner.rounds[index].push(await this.#round(runner, count, roundMs));
        }
      }
      return runners.map(({ entry, rounds }) => ({
        ...entry,
        ...summarize(rounds[0]),
        rounds: rounds[0],
        each: rounds.map(summarize),
      }));
    } finally {
      for (const { entry, setup, worker } of runners) {
        await worker?.stop();
        if (!entry.dir) rmSync(setup.dir, { recursive: true, force: true });
      }
    }
  }

  /** One round, or as many as make `warmUpCalls`: V8 compiles code by how often it has run. */
  async #warmUp(runner, atOnce, roundMs) {
    let calls = 0;
    do calls += (await this.#round(runner, atOnce, roundMs)).calls;
    while (calls < (runner.entry.warmUpCalls ?? 0));
  }

  async #round({ worker, setup }, atOnce, roundMs) {
    const before = await this.origin.call('counts');
    const figures = await worker.call('round', roundMs, atOnce);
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
    const writes = after.writes - before.writes;
    if (writes !== (figures.writes ?? 0))
      throw new Error(`${setup.contender}: the origin saw ${writes} writes, not ${figures.writes}`);
    return { ...figures, afterWrite: after.afterWrite - before.afterWrite };
  }
}

async function open(runner) {
  const { program = WORKER, execPath, work } = runner.entry;
  const isStored = work === 'stored hit' || work === 'service';
  if (isStored)
    await withWorker((writer) => writer.call('open', { ...runner.setup, isWriter: true }), runner.entry);
  runner.worker = await startWorker(program, { execPath });
  await runner.worker.call('open', runner.setup);
}

function summarize(rounds) {
  return Object.fromEntries(
    ['median', 'p99', 'delay', 'perCall'].map((name) => [name, median(rounds.map((round) => round[name]))]),
  );
}
