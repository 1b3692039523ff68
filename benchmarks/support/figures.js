export function quantile(values, share) {
  return values.toSorted((a, b) => a - b)[Math.min(values.length - 1, Math.floor(values.length * share))];
}

export const median = (values) => quantile(values, 0.5);

export function formatMicros(micros) {
  const [value, unit] =
    micros >= 1e6 ? [micros / 1e6, 's'] : micros >= 1000 ? [micros / 1000, 'ms'] : [micros, 'µs'];
  return `${Number(value.toPrecision(value < 1 ? 2 : 3))} ${unit}`;
}

export const formatMegabytes = (bytes) => `${(bytes / 1e6).toFixed(1)} MB`;

/** A Markdown table that also lines up in a terminal. */
export function table(header, rows) {
  const widths = header.map((_, column) =>
    Math.max(3, ...[header, ...rows].map((row) => String(row[column]).length)),
  );
  const line = (row) => `| ${row.map((cell, column) => String(cell).padEnd(widths[column])).join(' | ')} |`;
  return [header, widths.map((width) => '-'.repeat(width)), ...rows].map(line).join('\n');
}
