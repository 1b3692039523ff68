// Finds what each entry of package.json's `exports` exports.
import { readFileSync } from 'node:fs';
import ts from 'typescript';
import { ENTRIES, manifest } from '../../packaging/manifest.js';
import { isInternal } from './comments.js';

const fileOf = (entry) => `lib/${entry}.ts`;

function compile() {
  const { config } = ts.readConfigFile('tsconfig.json', (path) => readFileSync(path, 'utf8'));
  const { options } = ts.parseJsonConfigFileContent(config, ts.sys, '.');
  return ts.createProgram(ENTRIES.map(fileOf), options);
}

function exportsOf(checker, source) {
  return checker
    .getExportsOfModule(checker.getSymbolAtLocation(source))
    .map((exported) => {
      const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
      return { name: exported.name, symbol, node: symbol.declarations[0] };
    })
    .filter(({ node }) => !isInternal(node))
    .sort((a, b) => a.name.localeCompare(b.name, 'en'));
}

/** Whether a declaration is this package's, and not Node's or a dependency's. */
export const isOurs = (node) => !node.getSourceFile().isDeclarationFile;

/** The entries, each with its exports. What two entries export is listed under the first. */
export function readApi() {
  const program = compile();
  const checker = program.getTypeChecker();
  const exported = new Set();
  const entries = ENTRIES.map((entry) => {
    const source = program.getSourceFile(fileOf(entry));
    if (!source) throw new Error(`package.json exports ${entry}, but there is no ${fileOf(entry)}`);
    const items = exportsOf(checker, source).filter(({ symbol }) => !exported.has(symbol));
    for (const { symbol } of items) exported.add(symbol);
    return { name: entry === 'index' ? manifest.name : `${manifest.name}/${entry}`, source, items };
  });
  return { checker, entries, exported, items: entries.flatMap(({ items }) => items) };
}
