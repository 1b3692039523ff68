// Writes types and signatures as their source does, but without names that a reader can't look up.
import ts from 'typescript';
import { isOurs } from './api.js';

const isLiterals = (type) => type.isUnion() && type.types.every((member) => member.isStringLiteral());

const tidy = (text) =>
  text
    .replace(/\/\*\*[^]*?\*\//g, '')
    .replace(/\s+/g, ' ')
    .replace(/^ ?\| /, '')
    .replace(/\( /g, '(')
    .replace(/,? \)/g, ')')
    .replace(/; }/g, ' }')
    .trim();

/** The type that a node stands for, if it names an alias that we don't export, or a member of one of our types. */
function standsFor({ checker, exported }, node) {
  if (ts.isTypeReferenceNode(node) && !node.typeArguments) {
    const named = checker.getSymbolAtLocation(node.typeName);
    const symbol = named.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(named) : named;
    const [alias] = symbol.declarations ?? [];
    if (alias && ts.isTypeAliasDeclaration(alias) && isOurs(alias) && !exported.has(symbol))
      return alias.type;
  }
  if (ts.isIndexedAccessTypeNode(node) && ts.isLiteralTypeNode(node.indexType)) {
    const member = checker.getTypeFromTypeNode(node.objectType).getProperty(node.indexType.literal.text);
    const [property] = member?.declarations ?? [];
    if (property && isOurs(property) && ts.isPropertySignature(property)) return property.type;
  }
}

/** `open` holds the aliases that are being written out, since one may name itself. */
function expand(api, node, open = []) {
  const meant = standsFor(api, node);
  if (meant && !open.includes(meant)) {
    const text = tidy(expand(api, meant, [...open, meant]));
    const needsParentheses =
      ts.isArrayTypeNode(node.parent) || (ts.isUnionTypeNode(node.parent) && ts.isFunctionTypeNode(meant));
    return needsParentheses ? `(${text})` : text;
  }
  if (ts.isIndexedAccessTypeNode(node)) {
    const type = api.checker.getTypeFromTypeNode(node);
    if (isLiterals(type))
      return type.types
        .map(({ value }) => `'${value}'`)
        .sort()
        .join(' | ');
  }
  const source = node.getSourceFile().text;
  let text = '';
  let at = node.getStart();
  node.forEachChild((child) => {
    text += source.slice(at, child.getStart()) + expand(api, child, open);
    at = child.end;
  });
  return text + source.slice(at, node.end);
}

/** A type as it is written, on one line. */
export const textOf = (api, type) => tidy(expand(api, type));

/** The type of a property or an alias, or what a function returns. */
export function typeOf(api, node) {
  if (node.type) return textOf(api, node.type);
  const { checker } = api;
  const type = ts.isFunctionLike(node)
    ? checker.getSignatureFromDeclaration(node).getReturnType()
    : checker.getTypeAtLocation(node);
  return checker.typeToString(type, undefined, ts.TypeFormatFlags.NoTruncation);
}

/** The parentheses of a call, with any type parameters before them. */
export function parametersOf(api, node) {
  const parameters = node.parameters.map((parameter) => {
    const name = ts.isIdentifier(parameter.name) ? parameter.name.text : 'options';
    const mark = parameter.questionToken || parameter.initializer ? '?' : '';
    return `${parameter.dotDotDotToken ? '...' : ''}${name}${mark}: ${typeOf(api, parameter)}`;
  });
  const generics = node.typeParameters?.map((parameter) => parameter.getText()).join(', ');
  return `${generics ? `<${generics}>` : ''}(${parameters.join(', ')})`;
}
