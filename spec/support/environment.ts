/** A seed or a count of runs, which a variable may set for a longer search. */
export function integerFrom(name, fallback) {
  const value = Number(process.env[name] || fallback);
  if (!Number.isInteger(value)) throw new TypeError(`${name} must be an integer`);
  return value;
}
