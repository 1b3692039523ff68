// Reads the reason codes from the table in lib/models/reason.ts, in the groups that its comments make.
import ts from 'typescript';

export const isReasonCode = ({ name }) => name === 'CacheReasonCode';

/** The object that `keyof typeof TABLE` names. */
function tableOf(checker, alias) {
  let table = checker.getSymbolAtLocation(alias.type.type.exprName).valueDeclaration.initializer;
  while (!ts.isObjectLiteralExpression(table)) table = table.expression;
  return table;
}

export function reasonGroupsOf({ checker }, { node }) {
  const source = node.getSourceFile().text;
  const groups = [];
  for (const { name, initializer, pos } of tableOf(checker, node).properties) {
    const title = (ts.getLeadingCommentRanges(source, pos) ?? [])
      .map((range) => source.slice(range.pos, range.end).replace(/^\/\/ */, ''))
      .join(' ');
    if (title || groups.length === 0) groups.push({ title, reasons: [] });
    const [words, fwd] = initializer.elements.map(({ text }) => text);
    groups.at(-1).reasons.push({ name: name.text, words: words.replace('%', '…'), fwd });
  }
  return groups;
}
