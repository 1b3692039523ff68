// Puts the page together: the main entry by kind of export, and then each other entry.
import ts from 'typescript';
import { fileCommentOf } from './comments.js';
import { isError } from './errors.js';
import { blocks, link } from './markdown.js';
import { isOptions } from './options.js';
import { isReasonCode } from './reasons.js';
import { hasSection, sectionOf, valuesOf } from './sections.js';

const INTRODUCTION = `# Reference

<!-- Made from the types and doc comments in lib/ by \`node tools/reference/run.js\`. Edit those, not this page. -->

All that the package exports. \`new CachedSession()\` takes ${link('SessionOptions')}, and a call such as \`session.get()\` takes ${link('CallOptions')} and gives a ${link('CachedResponse')}. An option that a call leaves out has the session's value. Any other with no default is unset.`;

const KINDS = ['Options', 'Classes', 'Events', 'Errors', 'Reason codes', 'Other types'];

function kindOf(api, item) {
  if (isOptions(item)) return 'Options';
  if (isReasonCode(item)) return 'Reason codes';
  if (isError(api, item)) return 'Errors';
  if (/(Events?|Message|Error)$/.test(item.name)) return 'Events';
  return ts.isClassDeclaration(item.node) ? 'Classes' : 'Other types';
}

function chaptersOf(api) {
  const [main, ...others] = api.entries;
  const types = main.items.filter(hasSection);
  return [
    ...KINDS.map((title) => ({ title, items: types.filter((item) => kindOf(api, item) === title) })),
    { title: 'Other exports', items: main.items.filter((item) => !hasSection(item)) },
    ...others.map(({ name, source, items }) => ({ title: name, comment: fileCommentOf(source), items })),
  ];
}

function contentsLine({ title, items }) {
  const names = items.filter(hasSection).map(({ name }) => link(name));
  return `- **${link(title)}**${names.length > 0 ? `: ${names.join(', ')}` : ''}`;
}

export function pageOf(api) {
  const chapters = chaptersOf(api);
  const bodies = chapters.map(({ title, comment, items }) =>
    blocks(
      `## ${title}`,
      comment,
      valuesOf(api, items),
      items.filter(hasSection).map((item) => sectionOf(api, item)),
    ),
  );
  return `${blocks(INTRODUCTION, chapters.map(contentsLine).join('\n'), bodies)}\n`;
}
