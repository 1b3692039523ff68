import { BUILT_IN, manifest } from './manifest.js';

/** Makes each `require` of a package or of Node's own modules, in a file of dist/, work in every toolchain. */
export function rewriteRequires(code, fileName) {
  const root = '../'.repeat(fileName.split('/').length - 1) || './';
  const requireOwn = (file) => `require('${root}${file}')`;
  const lending = (load) => `${requireOwn('runtime/lend-require.cjs')}(() => ${load})`;

  return code.replace(/\brequire\('([^.'][^']*)'\)/g, (call, id) => {
    if (BUILT_IN.has(id)) return lending(requireOwn(BUILT_IN.get(id)));
    const name = /^(@[^/]+\/)?[^/]+/.exec(id)[0];
    if (id === 'tough-cookie')
      return `(${requireOwn('runtime/copies.cjs')}.toughCookie ??= ${lending(call)})`;
    if (id.startsWith('node:') || name in manifest.dependencies) return lending(call);
    // A bundler takes a package to be optional only if a `try` is in the same function.
    if (name in manifest.peerDependencies)
      return lending(`{ try { return ${call}; } catch (error) { throw error; } }`);
    throw new Error(`${fileName} loads ${id}, which is neither a dependency nor built in`);
  });
}
