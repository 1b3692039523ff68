// Tells options from other types, and finds those that nothing describes.
import { relative } from 'node:path';
import ts from 'typescript';
import { isOurs } from './api.js';
import { optionCommentOf } from './comments.js';
import { hasMembers, membersOf } from './members.js';

/** A type that a caller fills in: one that is named so, or an interface that requires nothing. */
export function isOptions({ name, node }) {
  if (!isOurs(node) || ts.isClassDeclaration(node)) return false;
  if (/(Options|Init)$/.test(name)) return true;
  return (
    ts.isInterfaceDeclaration(node) &&
    !node.heritageClauses &&
    node.members.every((member) => member.questionToken)
  );
}

/** A line for each option without a description, with its place in lib/. */
export function undescribedOptions(api) {
  const options = api.items
    .filter((item) => hasMembers(item) && isOptions(item))
    .flatMap((item) => membersOf(api, item));
  return [...new Set(options)]
    .filter((node) => optionCommentOf(node).description === '')
    .map((node) => {
      const source = node.getSourceFile();
      const { line } = source.getLineAndCharacterOfPosition(node.getStart());
      return `  ${relative('.', source.fileName)}:${line + 1} ${node.name?.getText() ?? node.getText()}`;
    });
}
