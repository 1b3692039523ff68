import { spawn } from 'node:child_process';
import { once } from 'node:events';

const LIB = new URL('../../lib/', import.meta.url).href;

/** Starts Node with TypeScript support. `done` gives its status and output. */
export function startNode(args, options = {}) {
  const child = spawn(process.execPath, ['--import', import.meta.resolve('tsx/esm'), ...args], options);
  const output = { stdout: '', stderr: '', bytes: Buffer.alloc(0) };
  child.stdout.on('data', (chunk) => {
    output.bytes = Buffer.concat([output.bytes, chunk]);
    output.stdout = output.bytes.toString();
  });
  child.stderr.on('data', (chunk) => (output.stderr += chunk));
  const done = once(child, 'close').then(([status]) => ({ status, ...output }));
  return { child, output, done };
}

/** Runs a function in a process of its own, given the package's exports and `input`. It prints what it returns. */
export function startScript(script, input, options = {}) {
  const source = `
    const __name = (value) => value;
    const lib = { ...(await import('${LIB}index.ts')), ...(await import('${LIB}redis.ts')) };
    const result = await (${script})(lib, ${JSON.stringify(input)});
    if (result !== undefined) console.log(JSON.stringify(result));`;
  return startNode(['--input-type=module', '--eval', source], options);
}

export async function runScript(script, input, options = {}) {
  const { status, stdout, stderr } = await startScript(script, input, options).done;
  if (status !== 0) throw new Error(`The script ended with status ${status}: ${stderr}`);
  return JSON.parse(stdout.trim().split('\n').at(-1));
}
