const MONTHS = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ');
const TIME = String.raw`(?<hour>[01]\d|2[0-3]):(?<minute>[0-5]\d):(?<second>[0-5]\d|60)`;
const DAY_NAME = '(?:mon|tue|wed|thu|fri|sat|sun)';
const LONG_DAY_NAME = '(?:mon|tues|wednes|thurs|fri|satur|sun)day';
const MONTH = `(?<month>${MONTHS.join('|')})`;

/** IMF-fixdate, RFC 850 and asctime (RFC 9110 §5.6.7), in any case (RFC 9111 §4.2). */
const FORMATS = [
  String.raw`${DAY_NAME}, (?<day>\d\d) ${MONTH} (?<year>\d{4}) ${TIME} GMT`,
  String.raw`${LONG_DAY_NAME}, (?<day>\d\d)-${MONTH}-(?<year>\d\d) ${TIME} GMT`,
  String.raw`${DAY_NAME} ${MONTH} (?<day>[ \d]\d) ${TIME} (?<year>\d{4})`,
].map((format) => new RegExp(`^${format}$`, 'i'));

/** An HTTP date in ms since 1970, or `undefined` if the text is anything else. */
export function parseHttpDate(text: string | undefined, nowMs: number): number | undefined {
  if (text === undefined) return undefined;
  for (const format of FORMATS) {
    const parts = format.exec(text)?.groups;
    if (!parts) continue;
    const year = parts.year!.length === 2 ? fullYear(Number(parts.year), nowMs) : Number(parts.year);
    const date = new Date(0);
    date.setUTCFullYear(year, MONTHS.indexOf(parts.month!.toLowerCase()), Number(parts.day));
    if (date.getUTCDate() !== Number(parts.day)) return undefined;
    return date.setUTCHours(Number(parts.hour), Number(parts.minute), Number(parts.second));
  }
  return undefined;
}

/** The latest year with these digits that is at most 50 years ahead. */
function fullYear(lastDigits: number, nowMs: number): number {
  const latest = new Date(nowMs).getUTCFullYear() + 50;
  return latest - ((latest - lastDigits) % 100);
}
