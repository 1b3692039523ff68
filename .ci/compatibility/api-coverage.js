import { join } from 'node:path';
import ts from 'typescript';
import { failOn } from './report.js';

/**
 * Holds the programs against a release's declarations. They must import every export, use every member of
 * its classes and interfaces, and for each class have one subclass that overrides every method.
 */
export function checkApiCoverage({ program }, { root, manifest }) {
  const checker = program.getTypeChecker();
  const uses = findUses(program, checker);
  const isOwn = (node) => node.getSourceFile().fileName.startsWith(join(root, 'dist/'));
  const ownMembersOf = (type) =>
    checker.getPropertiesOfType(type).filter(({ declarations: [node] = [] }) => {
      return node && isOwn(node) && !ts.isPrivateIdentifier(node.name);
    });

  const problems = [];
  const counts = { exports: 0, classes: 0, overrides: 0 };
  const members = new Map();
  for (const [subpath, target] of Object.entries(manifest.exports)) {
    if (subpath === './package.json') continue;
    const specifier = manifest.name + subpath.slice(1);
    const file = program.getSourceFile(join(root, (target.import ?? target).types));
    if (!file) {
      problems.push(`No program imports '${specifier}'`);
      continue;
    }
    for (const exported of checker.getExportsOfModule(checker.getSymbolAtLocation(file))) {
      const { name } = exported;
      counts.exports++;
      if (!uses.imports.has(`${specifier} ${name}`))
        problems.push(`${name} of '${specifier}' is not imported`);

      const symbol = exported.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(exported) : exported;
      const instance = checker.getDeclaredTypeOfSymbol(symbol);
      const instanceMembers = ownMembersOf(instance);
      const staticMembers = symbol.valueDeclaration ? ownMembersOf(checker.getTypeOfSymbol(symbol)) : [];
      for (const member of [...instanceMembers, ...staticMembers]) {
        members.set(member.declarations[0], `${name}.${checker.symbolToString(member)}`);
      }

      const isTypeOnly = exported.declarations.some(ts.isTypeOnlyImportOrExportDeclaration);
      if (!(symbol.flags & ts.SymbolFlags.Class) || isTypeOnly) continue;
      const methods = [...instanceMembers, ...staticMembers].filter(
        ({ flags }) => flags & (ts.SymbolFlags.Method | ts.SymbolFlags.Accessor),
      );
      const gaps = (uses.subclasses.get(symbol) ?? []).map((subclass) =>
        methods.filter((method) => !overrides(subclass, method)),
      );
      const [fewest] = gaps.sort((a, b) => a.length - b.length);
      if (!fewest) problems.push(`${name} has no subclass`);
      for (const method of fewest ?? []) {
        problems.push(`${name}.${checker.symbolToString(method)} has no \`override\` that calls \`super\``);
      }
      counts.classes++;
      counts.overrides += methods.length;
    }
  }
  for (const [node, name] of members) if (!uses.members.has(node)) problems.push(`${name} is not used`);
  failOn(problems);
  const subclassed = `${counts.overrides} overrides in ${counts.classes} classes`;
  return `${counts.exports} exports, ${members.size} members, ${subclassed}`;
}

function overrides(subclass, { declarations: [base] }) {
  const name = base.name.getText();
  const member = subclass.members.find((candidate) => candidate.name?.getText() === name);
  if (!member || !(ts.getCombinedModifierFlags(member) & ts.ModifierFlags.Override)) return false;
  // An abstract or optional method has no body to call.
  if (base.questionToken || ts.getCombinedModifierFlags(base) & ts.ModifierFlags.Abstract) return true;
  const wanted = ts.isComputedPropertyName(base.name) ? `super${name}` : `super.${name}`;
  return descendantsOf(member).some((node) => node.getText() === wanted);
}

/** The imports, the subclasses, and the declarations of the members that are read, set or overridden. */
function findUses(program, checker) {
  const uses = { imports: new Set(), members: new Set(), subclasses: new Map() };
  const use = (type, name) => {
    for (const option of type?.isUnion() ? type.types : [type]) {
      const member = option?.getProperties().find((symbol) => checker.symbolToString(symbol) === name);
      for (const declaration of member?.declarations ?? []) uses.members.add(declaration);
    }
  };

  for (const node of program
    .getRootFileNames()
    .flatMap((file) => descendantsOf(program.getSourceFile(file)))) {
    if (ts.isImportSpecifier(node) || (ts.isImportClause(node) && node.name)) {
      const { moduleSpecifier } = ts.findAncestor(node, ts.isImportDeclaration);
      const name = ts.isImportClause(node) ? 'default' : (node.propertyName ?? node.name).text;
      uses.imports.add(`${moduleSpecifier.text} ${name}`);
    } else if (ts.isPropertyAccessExpression(node)) {
      use(checker.getTypeAtLocation(node.expression), node.name.text);
    } else if (ts.isIndexedAccessTypeNode(node)) {
      use(checker.getTypeAtLocation(node.objectType), node.indexType.literal?.text);
    } else if (ts.isBindingElement(node) && ts.isObjectBindingPattern(node.parent)) {
      use(checker.getTypeAtLocation(node.parent), (node.propertyName ?? node.name).getText());
    } else if (ts.isObjectLiteralExpression(node)) {
      for (const { name } of node.properties) use(checker.getContextualType(node), name?.getText());
    } else if (ts.isClassLike(node)) {
      const [base] = checker.getTypeAtLocation(node).getBaseTypes() ?? [];
      if (!base) continue;
      uses.subclasses.set(base.symbol, [...(uses.subclasses.get(base.symbol) ?? []), node]);
      for (const { name } of node.members) use(base, name?.getText());
    }
  }
  return uses;
}

function descendantsOf(node, found = []) {
  found.push(node);
  node.forEachChild((child) => void descendantsOf(child, found));
  return found;
}
