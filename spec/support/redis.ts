import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { createClient } from 'redis';
import { startRedis } from './servers.js';
import { until } from './world.js';

/** A Redis that is stopped after the spec. */
export async function redisFor(world, ...args) {
  const server = await startRedis(...args);
  world.defer(server.stop);
  return server;
}

/** A primary, and a replica that has caught up with it. */
export async function startReplicated(world, args = []) {
  const primary = await redisFor(world, ['--repl-diskless-sync-delay', '0', ...args]);
  const replica = await redisFor(world, ['--replicaof', '127.0.0.1', String(primary.port), ...args]);
  await until(() => replica.cli('info', 'replication').includes('master_link_status:up'));
  return { primary, replica };
}

/** One Sentinel that watches `primary` as `main`. It is slow to suspect anyone until a spec says otherwise. */
export async function startSentinel(world, primary) {
  const configFile = join(world.root, 'sentinel.conf');
  writeFileSync(
    configFile,
    `sentinel monitor main 127.0.0.1 ${primary.port} 1\nsentinel failover-timeout main 4000\n`,
  );
  const sentinel = await redisFor(world, ['--sentinel'], undefined, configFile);
  // A pause of two seconds on a busy machine would otherwise suspend failovers for thirty.
  sentinel.cli('sentinel', 'debug', 'tilt-trigger', '60000', 'info-period', '200');
  await until(() => /master-link-status\nok/.test(sentinel.cli('sentinel', 'replicas', 'main')));
  return sentinel;
}

/**
 * Stands for a DNS name or a load balancer: new connections go to `proxy.port`, and old ones stay.
 * It cuts the next connection whose reply holds the text `proxy.cutAt`, and loses that reply.
 */
export async function startProxy(world, port) {
  const sockets = new Set();
  const proxy = { port, connections: 0, isSilent: false, cutAt: undefined };
  const server = createServer((near) => {
    proxy.connections++;
    const far = connect(proxy.port, '127.0.0.1');
    far.on('data', (chunk) => {
      if (!proxy.cutAt || !chunk.includes(proxy.cutAt)) return;
      proxy.cutAt = undefined;
      near.destroy();
    });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.add(from);
      from.on('data', (chunk) => proxy.isSilent || to.write(chunk));
      from.on('error', () => {});
      from.on('close', () => sockets.delete(from) && to.destroy());
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  world.defer(() => {
    for (const socket of sockets) socket.destroy();
    server.close();
  });
  return Object.assign(proxy, {
    url: `redis://127.0.0.1:${server.address().port}`,
    isInUse: () => sockets.size > 0,
  });
}

/** Keeps a server busy with a script, until `SCRIPT KILL`. */
export async function makeBusy(world, server) {
  server.cli('config', 'set', 'busy-reply-threshold', '10');
  const client = createClient({ url: server.url }).on('error', () => {});
  await client.connect();
  world.defer(() => client.destroy());
  client.eval('while true do end').catch(() => {});
  await until(() => server.cli('ping').startsWith('BUSY'));
}

/** The types of the events that a store announces, as they come. */
export function eventsOf(store) {
  const types = [];
  const announce = store.announce.bind(store);
  store.announce = (event, except) => {
    types.push(event.type);
    announce(event, except);
  };
  return types;
}

/** The ids of a server's clients of one type, without the one that asks. */
export function clientsOf(server, type) {
  const lines = server.cli('client', 'list', 'type', type).split('\n');
  return lines.filter((line) => line && !line.includes('cmd=client|list')).map((line) => line.split(' ')[0]);
}

/** How many times a server has answered with this error. */
export function refusalsBy(server, code) {
  return Number(
    new RegExp(`errorstat_${code}:count=(\\d+)`).exec(server.cli('info', 'errorstats'))?.[1] ?? 0,
  );
}

/** The arguments of the manual's `ACL SETUSER`, whose last line is for a cluster. */
export function documentedUser({ isCluster }) {
  const manual = readFileSync(new URL('../../docs/redis.md', import.meta.url), 'utf8');
  const lines = /^ACL SETUSER [^`]+/m.exec(manual)[0].trim().split('\n');
  return (isCluster ? lines : lines.slice(0, -1)).join(' ').split(/\s+/);
}
