import { fork } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { cpus, tmpdir, totalmem, type } from 'node:os';
import { join } from 'node:path';

/** In a child: answers the parent's calls to these functions, and ends when the parent does. */
export function serve(functions) {
  process.on('message', async ({ id, name, args }) => {
    try {
      process.send({ id, result: await functions[name](...args) });
    } catch (error) {
      process.send({ id, error: error.stack });
    }
  });
  process.on('disconnect', () => process.exit());
  process.send({ id: 0 });
}

/** Starts a module that calls `serve`, in a process of its own. */
export async function startWorker(url, options = {}) {
  const child = fork(url, [], { execArgv: ['--expose-gc', '--no-warnings'], ...options });
  const exited = once(child, 'exit');
  const waiting = new Map();
  let calls = 0;
  const replyTo = (id) => new Promise((resolve, reject) => waiting.set(id, { resolve, reject }));
  child.on('message', ({ id, result, error }) => {
    if (error) waiting.get(id).reject(new Error(error));
    else waiting.get(id).resolve(result);
    waiting.delete(id);
  });
  void exited.then(() => waiting.forEach(({ reject }) => reject(new Error(`${url} ended`))));
  await replyTo(0);
  return {
    call(name, ...args) {
      child.send({ id: ++calls, name, args });
      return replyTo(calls);
    },
    isRunning: () => !child.killed,
    async stop() {
      child.kill('SIGKILL');
      await exited;
    },
  };
}

let scratchRoot;

/** A directory that is removed when this process ends. */
export function scratchDir() {
  if (scratchRoot === undefined) {
    scratchRoot = mkdtempSync(join(tmpdir(), 'cached-session-bench-'));
    process.on('exit', () => rmSync(scratchRoot, { recursive: true, force: true }));
  }
  return mkdtempSync(join(scratchRoot, 'run-'));
}

export function describeMachine() {
  const memory = `${Math.round(totalmem() / 2 ** 30)} GB`;
  return `Node ${process.versions.node}, ${type()}, ${cpus().length} cores of ${cpus()[0].model}, ${memory}`;
}
