const GLOBAL_ORIGIN = Symbol.for('undici.globalOrigin.1');

/** Does what undici's `setGlobalOrigin` does, until the end of the spec. */
export function setGlobalOrigin(world, url) {
  globalThis[GLOBAL_ORIGIN] = new URL(url);
  world.defer(() => (globalThis[GLOBAL_ORIGIN] = undefined));
}
