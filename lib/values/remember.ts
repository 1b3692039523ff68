/** Computes once for each immutable object, and forgets the result with the object. */
export function remember<K extends object, V>(compute: (source: K) => V): (source: K) => V {
  const results = new WeakMap<K, V>();
  return (source) => {
    let result = results.get(source);
    if (result === undefined && !results.has(source)) results.set(source, (result = compute(source)));
    return result as V;
  };
}
