// Tells errors from other classes, and reads each one's `code` from its constructor.
import ts from 'typescript';
import { code } from './markdown.js';

const isCode = (node) => ts.isStringLiteral(node) && /^E[A-Z_]+$/.test(node.text);

const find = (node, test) => (test(node) ? node : node.forEachChild((child) => find(child, test)));

export function isError({ checker }, { node, symbol }) {
  return (
    ts.isClassDeclaration(node) && checker.getDeclaredTypeOfSymbol(symbol).getProperty('stack') !== undefined
  );
}

/** A sentence on its `code`. One that isn't passed straight to `super` is a fallback. */
export function errorCodeOf({ node }) {
  const literal = find(node, isCode);
  if (!literal) return '';
  const isFixed = literal.parent.expression?.kind === ts.SyntaxKind.SuperKeyword;
  return `Its \`code\` is ${isFixed ? '' : 'that of its cause, or else '}${code(literal.text)}.`;
}
