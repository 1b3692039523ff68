// Each section's latest full-size result, so that a run that stops loses only the section that it was in.
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';

const FOLDER = new URL('../results/', import.meta.url);
const fileOf = (name) => new URL(`${name}.json`, FOLDER);

export function save(name, result) {
  mkdirSync(FOLDER, { recursive: true });
  writeFileSync(fileOf(name), JSON.stringify(result));
}

export function loadAll(names) {
  const missing = names.filter((name) => !existsSync(fileOf(name)));
  if (missing.length > 0) throw new Error(`--write also needs a run of: ${missing}`);
  return names.map((name) => JSON.parse(readFileSync(fileOf(name), 'utf8')));
}
