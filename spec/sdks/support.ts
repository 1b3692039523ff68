/**
 * An SDK hides `cacheStatus`, so this asks the server whether the call reached it. It gives that and the
 * call's result in one word, such as `hit:1` or `sent:2`.
 */
export async function outcomeAt(server, call) {
  const before = server.count;
  const result = await call;
  return `${server.count === before ? 'hit' : 'sent'}:${result}`;
}
