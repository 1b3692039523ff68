import { printable } from '../values/printable.js';
import { formatSize } from '../values/size.js';

const REDRAW_MS = 100;
const BAR_WIDTH = 30;
const SPANS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['m', 60_000],
] as const;

export function print(...lines: string[]): void {
  for (const line of lines) process.stdout.write(`${printable(line)}\n`);
}

export function printError(line: string): void {
  process.stderr.write(`${printable(line)}\n`);
}

/** `printable` escapes as JSON does, so the result still parses to the same data. */
export function printJson(value: unknown): void {
  print(...JSON.stringify(value, null, 2).split('\n'));
}

/** Columns padded to their widest cell, the last one apart. */
export function printTable(header: string[], rows: string[][]): void {
  const cells = [header, ...rows].map((row) => row.map(printable));
  const widths = header.map((_, column) =>
    cells.reduce((most, row) => Math.max(most, row[column]!.length), 0),
  );
  for (const row of cells) {
    print(
      row
        .map((cell, column) => (column < header.length - 1 ? cell.padEnd(widths[column]!) : cell))
        .join('  '),
    );
  }
}

export function formatSpan(ms: number): string {
  const [unit, unitMs] = SPANS.find(([, length]) => ms >= length) ?? ['s', 1000];
  return `${Math.floor(Math.max(0, ms) / unitMs)}${unit}`;
}

export function formatExpiry(expiresAt: number | null, nowMs: number): string {
  if (expiresAt === null) return 'never';
  return expiresAt > nowMs ? `in ${formatSpan(expiresAt - nowMs)}` : `${formatSpan(nowMs - expiresAt)} ago`;
}

export function countOf(count: number): string {
  return `${count} ${count === 1 ? 'entry' : 'entries'}`;
}

/** One line on stderr that is redrawn as long work goes on. It shows only on a terminal. */
export class Progress {
  #drawnAt = performance.now();
  #isDrawn = false;

  bytes(transferred: number, total: number | undefined): void {
    this.show(() => {
      if (!total) return formatSize(transferred);
      const filled = Math.min(BAR_WIDTH, Math.round((transferred / total) * BAR_WIDTH));
      const bar = '#'.repeat(filled).padEnd(BAR_WIDTH, '-');
      return `[${bar}] ${Math.floor((100 * transferred) / total)}% of ${formatSize(total)}`;
    });
  }

  show(text: () => string): void {
    if (!process.stderr.isTTY || performance.now() - this.#drawnAt < REDRAW_MS) return;
    this.#drawnAt = performance.now();
    this.#isDrawn = true;
    process.stderr.write(`\r${text()}\x1b[K`);
  }

  clear(): void {
    if (this.#isDrawn) process.stderr.write('\r\x1b[K');
    this.#isDrawn = false;
  }
}
