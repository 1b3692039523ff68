// The pieces of Markdown that the page is made of.

export const code = (text) => `\`${text}\``;

export const link = (title, text = title) =>
  `[${text}](#${title
    .toLowerCase()
    .replace(/[^\w -]/g, '')
    .replaceAll(' ', '-')})`;

/** Joins blocks, and leaves out the empty ones. */
export const blocks = (...parts) => parts.flat().filter(Boolean).join('\n\n');

/** Unpadded, so that a change to one row changes one line. */
export function table(head, rows) {
  if (rows.length === 0) return '';
  const line = (cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;
  return [head, head.map(() => '---'), ...rows].map(line).join('\n');
}
