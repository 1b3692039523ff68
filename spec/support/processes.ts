import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

const LIB = fileURLToPath(new URL('../../lib/', import.meta.url));
const DIST = new URL('../../dist/', import.meta.url);

/** A child runs the built package, which starts several times as fast as the source does through tsx. */
function checkBuilt() {
  const builtAt = statSync(new URL('index.js', DIST), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (readdirSync(LIB, { recursive: true }).some((file) => statSync(join(LIB, file)).mtimeMs > builtAt)) {
    throw new Error('dist/ is missing or older than lib/. Run `npm run build` first.');
  }
}

/** Starts Node. `done` gives its status and output. */
export function startNode(args, options = {}) {
  checkBuilt();
  const child = spawn(process.execPath, args, options);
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
  // One that asks which packages are loaded runs on the source, since the build has got's built in.
  const isOnSource = String(script).includes('createRequire');
  const urlOf = (entry) => (isOnSource ? `${pathToFileURL(LIB)}${entry}.ts` : `${DIST}${entry}.js`);
  const loader = isOnSource ? ['--import', import.meta.resolve('tsx/esm')] : [];
  const source = `
    const __name = (value) => value;
    const lib = { ...(await import('${urlOf('index')}')), ...(await import('${urlOf('redis')}')) };
    const result = await (${script})(lib, ${JSON.stringify(input)});
    if (result !== undefined) console.log(JSON.stringify(result));`;
  return startNode([...loader, '--input-type=module', '--eval', source], options);
}

export async function runScript(script, input, options = {}) {
  const { status, stdout, stderr } = await startScript(script, input, options).done;
  if (status !== 0) throw new Error(`The script ended with status ${status}: ${stderr}`);
  return JSON.parse(stdout.trim().split('\n').at(-1));
}
