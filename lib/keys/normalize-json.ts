import { compareText } from '../values/words.js';

/** Deeper JSON is keyed as bytes. */
const MAX_DEPTH = 100;

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[[\]{}]|[^\s"[\]{},:]+/g;

/**
 * JSON text with its members sorted, its spacing gone and the values at `ignoredPaths` blanked; `undefined` if
 * it is malformed or too deep. It works on the text, since parsing would round large numbers together.
 */
export function normalizeJson(text: string, ignoredPaths: ReadonlySet<string>): string | undefined {
  const tokens = text.matchAll(TOKEN);
  const next = () => tokens.next().value![0];

  function readValue(token: string, prefix: string, depth: number): string {
    if (depth > MAX_DEPTH) throw new RangeError('too deep');
    if (token === '{') return readObject(prefix, depth);
    if (token !== '[') return token.includes('\\') ? JSON.stringify(JSON.parse(token)) : token;
    const items: string[] = [];
    for (let item = next(); item !== ']'; item = next()) items.push(readValue(item, prefix, depth + 1));
    return `[${items.join()}]`;
  }

  function readObject(prefix: string, depth: number): string {
    const members: [name: string, text: string][] = [];
    for (let token = next(); token !== '}'; token = next()) {
      const name = JSON.parse(token) as string;
      const value = readValue(next(), `${prefix}${name}.`, depth + 1);
      members.push([name, `${JSON.stringify(name)}:${ignoredPaths.has(prefix + name) ? '?' : value}`]);
    }
    members.sort(([a], [b]) => compareText(a, b));
    return `{${members.map((member) => member[1]).join()}}`;
  }

  try {
    JSON.parse(text);
    return readValue(next(), '', 0);
  } catch {
    return undefined;
  }
}
