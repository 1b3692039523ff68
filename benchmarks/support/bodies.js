const FILLER = '{"id":1234,"name":"a benchmark row","tags":["x","y"]},';
const CHUNK_BYTES = 1_000_000;

/** Text of this size that starts and ends with its id. */
export function bodyFor(id, size) {
  return `${`${id}:`.padEnd(size - String(id).length, FILLER)}${id}`;
}

export function* chunksFor(id, size) {
  for (let at = 0; at < size; at += CHUNK_BYTES)
    yield Buffer.from(bodyFor(`${id}-${at}`, Math.min(CHUNK_BYTES, size - at)));
}

/** `kind` is `fresh`, `revalidate` (always stale, with an ETag) or `changing` (a new body each time). */
export function urlFor(origin, kind, size, id) {
  return `${origin}/${kind}/${size}/${id}?page=${id}&sort=name`;
}
