// Lists the public members of a class or an interface.
import ts from 'typescript';
import { isOurs } from './api.js';
import { isInternal } from './comments.js';

export const hasMembers = ({ node }) =>
  isOurs(node) && (ts.isClassDeclaration(node) || ts.isInterfaceDeclaration(node));

export const hasModifier = (node, flag) => (ts.getCombinedModifierFlags(node) & flag) !== 0;

const isPublic = (node) =>
  !isInternal(node) &&
  !hasModifier(node, ts.ModifierFlags.Private) &&
  !(node.name && ts.isPrivateIdentifier(node.name));

/** The declarations that a caller sees: overloads without their implementation, and a getter without its setter. */
export function visible(declarations) {
  const overloads = declarations.filter((node) => ts.isFunctionLike(node) && !node.body);
  return (overloads.length > 0 ? overloads : declarations.slice(0, 1)).filter(isPublic);
}

/** The types that it extends and that a reader can look up: those that we export, and those of others. */
export function basesOf({ checker, exported }, { node }) {
  return (node.heritageClauses ?? [])
    .filter(({ token }) => token === ts.SyntaxKind.ExtendsKeyword)
    .flatMap(({ types }) =>
      types.map((base) => ({ name: base.expression.getText(), type: checker.getTypeAtLocation(base) })),
    )
    .filter(
      ({ type: { symbol, aliasSymbol } }) =>
        !aliasSymbol && (exported.has(symbol) || !isOurs(symbol.declarations[0])),
    );
}

/** Its members, but for those that `basesOf` covers. */
export function membersOf(api, item) {
  const { checker } = api;
  const bases = basesOf(api, item);
  const isInherited = (member) =>
    bases.some(({ type }) => {
      const inherited = type.getProperty(member.name);
      // An interface that declares a member again means something new by it. A class only implements it.
      return (
        inherited &&
        (ts.isClassDeclaration(item.node) || inherited.declarations[0] === member.declarations[0])
      );
    });
  const members = checker
    .getPropertiesOfType(checker.getDeclaredTypeOfSymbol(item.symbol))
    .filter((member) => !isInherited(member))
    .flatMap((member) => visible(member.declarations.filter(isOurs)));
  return [...members, ...item.node.members.filter(ts.isIndexSignatureDeclaration)];
}

/** What is called on the class itself: its constructors and its static members. */
export function staticsOf({ node }) {
  const statics = node.members.filter(
    (member) => member.name && hasModifier(member, ts.ModifierFlags.Static),
  );
  return [...visible(node.members.filter(ts.isConstructorDeclaration)), ...statics.filter(isPublic)];
}
