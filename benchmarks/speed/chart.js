import { formatMicros } from '../support/figures.js';
import { labelOf } from './tables.js';

const [WIDTH, LABEL_WIDTH, BAR_WIDTH, ROW] = [720, 250, 380, 24];

/** A bar for each result, but for ours on the newer Node where the first bar shows the same. */
export function barsOf(results, figure = 'median') {
  return results
    .filter(({ contender }, index) => index === 0 || contender !== results[0].contender)
    .map((result) => ({
      label: labelOf(result)
        .replace(/, (memory|disk)$/, '')
        .replace('floor: got', 'got, with no cache'),
      micros: result[figure],
      isOurs: result.contender.startsWith('cached-session'),
    }));
}

/** Panels of horizontal bars, each panel on its own linear scale. */
export function drawChart(panels) {
  const parts = [];
  let y = 8;
  for (const { title, bars } of panels) {
    parts.push(
      `<text x="16" y="${(y += ROW)}" font-weight="bold">${title} (median; shorter is faster)</text>`,
    );
    const longest = Math.max(...bars.map(({ micros }) => micros));
    for (const bar of bars.toSorted((a, b) => a.micros - b.micros)) {
      const width = Math.max(2, Math.round((bar.micros / longest) * BAR_WIDTH));
      y += ROW;
      parts.push(
        `<text x="${LABEL_WIDTH - 8}" y="${y}" text-anchor="end">${bar.label}</text>`,
        `<rect x="${LABEL_WIDTH}" y="${y - 14}" width="${width}" height="18" fill="${bar.isOurs ? '#1a7f37' : '#8c959f'}"/>`,
        `<text x="${LABEL_WIDTH + width + 8}" y="${y}">${formatMicros(bar.micros)}</text>`,
      );
    }
    y += 16;
  }
  const style = 'font-family="sans-serif" font-size="13" fill="#1f2328"';
  const background = '<rect width="100%" height="100%" fill="#fff"/>';
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + 8}" ${style}>\n${[background, ...parts].join('\n')}\n</svg>\n`;
}
