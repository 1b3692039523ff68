// Writes the part of the page that is about one export.
import ts from 'typescript';
import { isOurs } from './api.js';
import { commentBetween, commentOf, optionCommentOf } from './comments.js';
import { errorCodeOf, isError } from './errors.js';
import { blocks, code, link, table } from './markdown.js';
import { basesOf, hasMembers, hasModifier, membersOf, staticsOf, visible } from './members.js';
import { isOptions } from './options.js';
import { isReasonCode, reasonGroupsOf } from './reasons.js';
import { parametersOf, textOf, typeOf } from './types.js';

/** Types and classes have a heading each. Functions and constants share a table. */
export const hasSection = (item) =>
  hasMembers(item) || (isOurs(item.node) && ts.isTypeAliasDeclaration(item.node));

/** A type, with links for its names if it is a plain union. */
function linked(api, type) {
  const isKnown = (name) => api.items.some((item) => item.name === name && hasSection(item));
  const parts = type.split(' | ');
  if (/[<({]/.test(type) || !parts.some(isKnown)) return code(type);
  return parts.map((part) => (isKnown(part) ? link(part, code(part)) : code(part))).join(' or ');
}

function nameOf(api, node) {
  if (ts.isConstructorDeclaration(node)) return `new ${node.parent.name.text}${parametersOf(api, node)}`;
  if (ts.isIndexSignatureDeclaration(node)) return `[${node.parameters[0].getText()}]`;
  const modifiers = ['Static', 'Protected', 'Abstract'].filter((name) =>
    hasModifier(node, ts.ModifierFlags[name]),
  );
  const parameters = ts.isFunctionLike(node) && !ts.isAccessor(node) ? parametersOf(api, node) : '';
  const name = `${node.name.getText()}${node.questionToken ? '?' : ''}${parameters}`;
  return [...modifiers.map((modifier) => modifier.toLowerCase()), name].join(' ');
}

function memberRow(api, node) {
  const type = ts.isConstructorDeclaration(node) ? '' : linked(api, typeOf(api, node));
  return [code(nameOf(api, node)), type, commentOf(node)];
}

function optionRow(api, node) {
  const { description, byDefault = node.questionToken ? '' : 'required' } = optionCommentOf(node);
  return [code(node.name.getText()), linked(api, typeOf(api, node)), byDefault, description];
}

function membersSection(api, item) {
  const bases = basesOf(api, item).map(({ name }) => linked(api, name));
  const inherits = bases.length > 0 ? `It has all of ${bases.join(' and ')}.` : '';
  const members = membersOf(api, item);
  if (isOptions(item)) {
    return [
      inherits,
      table(
        ['option', 'type', 'default', 'description'],
        members.map((node) => optionRow(api, node)).sort(([a], [b]) => a.localeCompare(b, 'en')),
      ),
    ];
  }
  const isThrown = isError(api, item);
  const rows = [...(isThrown ? [] : staticsOf(item)), ...members].map((node) => memberRow(api, node));
  return [
    `${isThrown ? errorCodeOf(item) : ''} ${inherits}`.trim(),
    table(['member', 'type', 'description'], rows),
  ];
}

function reasonsSection(api, item) {
  return reasonGroupsOf(api, item).flatMap(({ title, reasons }) => [
    title,
    table(
      ['code', '`cacheReason`', '`fwd` in `Cache-Status`'],
      reasons.map(({ name, words, fwd }) => [code(name), words, fwd ? code(fwd) : '']),
    ),
  ]);
}

/** A union whose forms have comments has a row for each. */
function aliasSection(api, { node }) {
  const forms = ts.isUnionTypeNode(node.type) ? node.type.types : [];
  const comments = forms.map((form, index) => commentBetween(forms[index - 1]?.end ?? node.name.end, form));
  if (!comments.some(Boolean)) return linked(api, typeOf(api, node));
  return table(
    ['one of', 'description'],
    forms.map((form, index) => [linked(api, textOf(api, form)), comments[index]]),
  );
}

function bodyOf(api, item) {
  if (hasMembers(item)) return membersSection(api, item);
  return isReasonCode(item) ? reasonsSection(api, item) : aliasSection(api, item);
}

export const sectionOf = (api, item) => blocks(`### ${item.name}`, commentOf(item.node), bodyOf(api, item));

function valueRows(api, { name, node, symbol }) {
  if (!isOurs(node)) {
    const [, from] = /.*node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(node.getSourceFile().fileName);
    return [[code(name), '', `That of ${from}.`]];
  }
  if (ts.isExportAssignment(node)) {
    const names = api.checker
      .getTypeOfSymbol(symbol)
      .getProperties()
      .map((member) => code(member.name));
    return [['the default export', '', `An object with ${names.join(', ')}.`]];
  }
  return visible(symbol.declarations).map((each) => [
    code(ts.isFunctionLike(each) ? name + parametersOf(api, each) : name),
    linked(api, typeOf(api, each)),
    commentOf(each),
  ]);
}

/** The table of functions and constants. */
export function valuesOf(api, items) {
  const rows = items.filter((item) => !hasSection(item)).flatMap((item) => valueRows(api, item));
  return table(['export', 'type', 'description'], rows);
}
