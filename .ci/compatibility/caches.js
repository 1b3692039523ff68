import { mkdtempSync } from 'node:fs';
import { basename, join } from 'node:path';
import { CALLS } from './client/calls.js';
import { differences } from './differences.js';
import { run } from './processes.js';
import { failOn } from './report.js';

const STORED = CALLS.filter(({ absent }) => !absent);

/** Has a build fill a cache of each kind. Other builds are compared with what it then reads back offline. */
export async function writeCaches(writer, { scratch, origin, redis }) {
  const dir = mkdtempSync(join(scratch, 'caches-'));
  const caches = { dir, origin, redisUrl: redis.url, prefix: `${basename(dir)}:` };
  const fetched = await runClient(writer, 'write', caches);
  const stored = await runClient(writer, 'offline', caches);

  failOnAny(stored, ({ responses, entries, cookies, faults }, backend) => {
    const calls = STORED.filter(({ name }) => name in responses);
    const count = calls.reduce((sum, call) => sum + (call.entries ?? 1), 0);
    return [
      ...fetched[backend].faults,
      ...faults,
      ...calls.flatMap(({ name }) => {
        const { fromCache, status, serial, body } = fetched[backend].responses[name];
        if (fromCache) return `${name}: shares an earlier call's entry`;
        return hitProblems(name, { status, serial, body }, responses[name]);
      }),
      ...absenceProblems(responses),
      ...differences(count, entries.length, 'the number of entries'),
      ...Object.keys(cookies)
        .filter((user) => !cookies[user].some((cookie) => cookie.startsWith(`user=${user};`)))
        .map((user) => `${user} is not signed in`),
    ];
  });
  const sizes = Object.entries(stored).map(([backend, { entries }]) => `${entries.length} ${backend}`);
  return { ...caches, stored, summary: `entries: ${sizes.join(', ')}` };
}

/** Every hit stays the same hit, every entry is listed, and every cookie is there. */
export async function checkReads(reader, mode, caches) {
  const { origin, stored } = caches;
  const before = origin.requests;
  const results = await runClient(reader, mode, caches);
  const requests = origin.requests - before;

  let hits = 0;
  const problemsOf = ({ responses, entries, cookies, faults }, backend) => {
    const expected = stored[backend];
    const calls = STORED.filter(({ name }) => name in expected.responses);
    hits += calls.length;
    return [
      ...calls.flatMap(({ name }) => {
        const { cacheReason, ...response } = expected.responses[name];
        return hitProblems(name, response, responses[name]);
      }),
      ...(mode === 'offline' ? absenceProblems(responses) : []),
      ...listingProblems(expected.entries, entries),
      ...differences(expected.cookies, cookies, 'cookies'),
      ...faults,
    ];
  };
  failOnAny(results, problemsOf, differences(0, requests, 'the number of requests to the origin'));
  return `${hits} hits, ${requests} requests to the origin`;
}

/** An older build may miss what a newer one wrote, but may never give a wrong answer. */
export async function checkNoWrongAnswer(reader, caches) {
  const results = await runClient(reader, 'offline', caches);
  const counts = { hits: 0, misses: 0 };
  failOnAny(results, ({ responses }, backend) => [
    ...STORED.filter(({ name }) => name in responses).flatMap(({ name }) => {
      const isMiss = responses[name].status === 504;
      const { status, serial, body } = caches.stored[backend].responses[name];
      counts[isMiss ? 'misses' : 'hits']++;
      return isMiss ? [] : hitProblems(name, { status, serial, body }, responses[name]);
    }),
    ...absenceProblems(responses),
  ]);
  return `${counts.hits} hits, ${counts.misses} misses`;
}

async function runClient({ app }, mode, { dir, origin, redisUrl, prefix }) {
  const job = JSON.stringify({ mode, dir, origin: origin.url, redisUrl, prefix });
  return JSON.parse(await run(process.execPath, ['client/main.js', job], { cwd: app }));
}

function failOnAny(results, problemsOf, others = []) {
  const problems = Object.entries(results).flatMap(([backend, seen]) =>
    problemsOf(seen, backend).map((problem) => `${backend}: ${problem}`),
  );
  failOn([...others, ...problems]);
}

function hitProblems(name, expected, actual) {
  if (actual.fromCache) return differences(expected, actual, `${name}: response`);
  return [`${name}: not a hit (${actual.cacheReason ?? `status ${actual.status}`})`];
}

function absenceProblems(responses) {
  return CALLS.filter(({ name, absent }) => absent && responses[name].status !== 504).map(
    ({ name, absent }) => `${name}: served, though it was ${absent}`,
  );
}

function listingProblems(expected, actual) {
  const unmatched = new Set(actual);
  const missing = expected.filter(
    (entry) => !unmatched.delete([...unmatched].find((other) => differences(entry, other, '').length === 0)),
  );
  return [
    ...missing.map(({ method, url }) => `${method} ${url} is not listed as it was`),
    ...differences(expected.length, actual.length, 'the number of listed entries'),
  ];
}
