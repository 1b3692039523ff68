import { execFile } from 'node:child_process';
import { basename } from 'node:path';

const TIMEOUT_MS = 300_000;

/** Resolves whatever the exit status. */
export function attempt(command, args, { cwd, env } = {}) {
  const options = { cwd, env: { ...process.env, ...env }, timeout: TIMEOUT_MS, maxBuffer: 2 ** 26 };
  return new Promise((resolve) => {
    execFile(command, args, options, (error, stdout, stderr) => {
      resolve({ status: error ? (error.signal ?? error.code) : 0, stdout, stderr });
    });
  });
}

/** Gives stdout, and rejects unless the exit status is 0. */
export async function run(command, args, options) {
  const { status, stdout, stderr } = await attempt(command, args, options);
  if (status === 0) return stdout;
  throw new Error(`${basename(command)} ${args[0]} ended with ${status}:\n${stdout}${stderr}`.trimEnd());
}
