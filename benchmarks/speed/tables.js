import { formatMicros, table } from '../support/figures.js';

export const labelOf = ({ contender, execPath }) => (execPath ? `${contender} (Node 24)` : contender);

/** One column for each race, and one row for each contender of the first. */
export function columns(title, races, figure = 'median') {
  const results = Object.values(races);
  const rows = results[0].map(labelOf).map((label) => [
    label,
    ...results.map((race) => {
      const result = race.find((entry) => labelOf(entry) === label);
      return result ? formatMicros(result[figure]) : 'not run';
    }),
  ]);
  return table([title, ...Object.keys(races)], rows);
}
