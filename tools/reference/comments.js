// Reads doc comments.
import ts from 'typescript';

/** `Default: …`, up to a full stop that ends a sentence and is outside backticks. */
const DEFAULT = /(?:^| )Default: ((?:`[^`]*`|[^`])+?)(?:\.(?= |$)|$)/;

const oneLine = (comment) => (ts.getTextOfJSDocComment(comment) ?? '').replace(/\s+/g, ' ').trim();

export const isInternal = (node) => ts.getJSDocTags(node).some(({ tagName }) => tagName.text === 'internal');

export const commentOf = (node) => oneLine(ts.getJSDocCommentsAndTags(node).findLast(ts.isJSDoc)?.comment);

/** The comment between a position and a node, for the forms of a union, which TypeScript gives none. */
export function commentBetween(start, node) {
  const [, comment = ''] =
    /\/\*\*([^]*?)\*\//.exec(node.getSourceFile().text.slice(start, node.getStart())) ?? [];
  return oneLine(comment.replace(/^ *\*/gm, ''));
}

/** The comment that opens a file, above its imports. */
export function fileCommentOf({ statements: [first] }) {
  return ts.isImportDeclaration(first) ? oneLine(first.jsDoc?.[0].comment) : '';
}

/** An option's comment, split into its default and the rest. */
export function optionCommentOf(node) {
  const comment = commentOf(node);
  return { description: comment.replace(DEFAULT, '').trim(), byDefault: DEFAULT.exec(comment)?.[1] };
}
