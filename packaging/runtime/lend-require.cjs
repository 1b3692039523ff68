'use strict';

/** False in a bundle that esbuild made as an ES module. There `require` only passes on to a global one. */
function canRequireNode() {
  try {
    return Boolean(require('node:path'));
  } catch {
    return false;
  }
}

function requireNode(id) {
  const found = process.getBuiltinModule(id);
  if (found) return found;
  throw Object.assign(new Error(`Cannot find module '${id}'`), { code: 'MODULE_NOT_FOUND' });
}

/** Runs `load` so that the CommonJS code that it loads can `require` Node's own modules. */
module.exports = function lendRequire(load) {
  if (canRequireNode()) return load();
  // Only while `load` runs: other code takes a global `require` as a sign of CommonJS.
  globalThis.require = requireNode;
  try {
    return load();
  } finally {
    delete globalThis.require;
  }
};
