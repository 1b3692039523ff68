// Each trial gives its figures in words, and whether they are within its bounds.
import { execFile } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import { formatMegabytes as mb, formatMicros } from '../support/figures.js';

const count = (number) => number.toLocaleString('en');
const sum = (list, name) => list.reduce((total, item) => total + item[name], 0);

/** `du` complains of files that go while it counts, and still gives the total. */
async function du(dir) {
  const { stdout } = await promisify(execFile)('du', ['-sk', dir]).catch((error) => error);
  return (parseInt(stdout) || 0) * 1024;
}

/** Whether the second half of a run stays near where its middle was. */
function levelOf(footprints) {
  const [middle, last] = [footprints[Math.floor(footprints.length / 2) - 1], footprints.at(-1)];
  const range = (name) =>
    `${Math.min(...footprints.map((one) => one[name]))} to ${Math.max(...footprints.map((one) => one[name]))}`;
  return {
    figures: `heap and buffers ${mb(middle.bytes)} half-way and ${mb(last.bytes)} at the end; ${range('descriptors')} descriptors, ${range('sockets')} sockets`,
    isLevel: last.bytes < middle.bytes * 1.1 + 2e6 && last.descriptors <= footprints[0].descriptors + 16,
  };
}

export const TRIALS = {
  async kills({ start, store, dir, scale }) {
    const [kills, log] = [Math.ceil(200 * scale), `${dir}.log`];
    for (let kill = 0; kill < kills; kill++) {
      const writer = await start({ disk: { maxSize: '20GB' } });
      await writer.call('writeForever', kill * 100_000, log);
      await delay(Math.random() * 120);
      await writer.stop();
    }
    const ids = [...new Set(readFileSync(log, 'utf8').trim().split('\n').map(Number))];
    const checker = await start({ memory: false });
    const { lost, damaged } = await checker.call('countLost', ids);
    await checker.call('close');
    const left = await store.countLeftovers(dir);
    return {
      title: `SIGKILL at ${kills} random moments`,
      figures: `${count(ids.length)} entries had resolved: ${lost} lost, ${damaged} damaged, ${left} ${store.leftovers} after a prune`,
      isMet: lost + damaged + left === 0,
    };
  },

  async bound({ start, dir, scale }) {
    const limit = Math.max(10e6, 50e6 * scale);
    const writers = await Promise.all([0, 1, 2, 3].map(() => start({ disk: { maxSize: limit } })));
    let [isWriting, peak, samples] = [true, 0, 0];
    const writing = Promise.all(
      writers.map((writer, name) => writer.call('overfill', name, (10 * limit) / 4)),
    ).finally(() => (isWriting = false));
    for (; isWriting; samples++) peak = Math.max(peak, await du(dir));
    const counts = await writing;
    return {
      title: `Four processes write ten times a limit of ${mb(limit)}`,
      figures:
        `at most ${(peak / limit).toFixed(2)} times the limit in ${samples} runs of \`du\`; ${count(sum(counts, 'written'))} entries stored, ` +
        `${sum(counts, 'skipped')} skipped; ${sum(counts, 'steadyMisses')} misses on entries in steady use`,
      isMet: peak <= 1.25 * limit && sum(counts, 'steadyMisses') === 0,
    };
  },

  async stream({ start, store, scale }) {
    const size = Math.max(100e6, 1e9 * scale);
    const { passes, growth } = await (await start({})).call('streamThrough', size);
    return {
      title: `A body of ${mb(size)} streams in, then out`,
      figures: `resident memory grew by ${mb(growth)}; ${passes.map(({ source, seconds }) => `${seconds.toFixed(1)} s from ${source}`).join(', ')}`,
      isMet: growth < 100e6 && passes[1].source === store.source,
    };
  },

  async mixed({ start, scale }) {
    const calls = 1e6 * scale;
    const worker = await start({ cacheControl: true, memory: { maxSize: '8MB' }, disk: { maxSize: '60MB' } });
    const footprints = [];
    for (let tenth = 0; tenth < 10; tenth++)
      footprints.push(await worker.call('mix', (tenth * calls) / 10, calls / 10));
    const { figures, isLevel } = levelOf(footprints);
    return { title: `${count(calls)} mixed calls`, figures, isMet: isLevel };
  },

  async refresh({ start, dir, scale }) {
    const refreshes = 10_000 * scale;
    const worker = await start({ memory: false });
    const samples = [];
    for (let tenth = 0; tenth < 10; tenth++)
      samples.push([await worker.call('refresh', refreshes / 10), await du(dir)]);
    const [[firstMicros], [lastMicros]] = [samples[0], samples.at(-1)];
    const peak = Math.max(...samples.map(([, bytes]) => bytes));
    return {
      title: `One URL refreshed ${count(refreshes)} times`,
      figures: `at most ${mb(peak)} on disk; a hit took ${formatMicros(firstMicros)} after a tenth and ${formatMicros(lastMicros)} at the end`,
      isMet: peak < 1e6,
    };
  },

  async sharing({ start, scale }) {
    const calls = 5000 * scale;
    await Promise.all(
      [0, 1, 2, 3].map(async (seed) => (await start({ memory: false })).call('churn', seed, calls)),
    );
    return {
      title: 'Four processes read, write, prune, verify and clear',
      figures: `${count(4 * calls)} calls, none failed or wrong`,
      isMet: true,
    };
  },

  async listing({ start, store, scale }) {
    const entries = 100_000 * scale;
    await (await start({ memory: false, disk: { maxSize: '20GB' } })).call('fill', entries);
    const limited = {
      execPath: '/bin/sh',
      execArgv: ['-c', 'ulimit -n 256 && exec "$0" "$@"', store.execPath],
    };
    const result = await (await start({}, limited)).call('listAndPrune');
    return {
      title: `${count(entries)} entries under \`ulimit -n 256\``,
      figures: `listed in ${result.listSeconds.toFixed(1)} s; ${count(result.pruned)} pruned in ${result.pruneSeconds.toFixed(1)} s; ${result.aged} ages changed`,
      isMet:
        result.listed === entries &&
        result.pruned === entries / 2 &&
        result.left === entries / 2 &&
        result.aged === 0,
    };
  },

  async signal({ start, scale }) {
    const urls = Math.max(10_000, 100_000 * scale);
    const worker = await start({ memory: { maxSize: '4MB' }, disk: { maxSize: '20MB' } });
    const { figures, isLevel } = levelOf(await worker.call('shareSignal', urls, 10));
    return { title: `${count(urls)} URLs with one shared AbortSignal`, figures, isMet: isLevel };
  },
};
