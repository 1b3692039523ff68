import { readFileSync, writeFileSync } from 'node:fs';

/** Replaces what stands between `<!-- figures -->` and `<!-- end of figures -->` in a page of docs/. */
export function writeFigures(page, text) {
  const url = new URL(`../../docs/${page}`, import.meta.url);
  const pattern = /(?<=<!-- figures -->\n)[^]*(?=<!-- end of figures -->)/;
  writeFileSync(
    url,
    readFileSync(url, 'utf8').replace(pattern, () => `\n${text}\n\n`),
  );
}
