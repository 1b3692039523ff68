import fc from 'fast-check';

/** What parsers trip on: delimiters, escapes, odd numbers, and the names that every object has. */
const SPLINTERS = [
  ...'"\\,;=:<>/?#&@%*.-+[]\' \t\xa0\xff',
  ...'\\" "" %2 %00 %25 %E9 %5C // .. -1 0 1e9 99999999999999999999 NaN Infinity __proto__ constructor'.split(
    ' ',
  ),
];

/** Values of every JSON type, and some that are out of range. */
const JUNK = [
  null,
  true,
  0,
  -1,
  1.5,
  99,
  1000,
  1e300,
  '',
  'x',
  '\n',
  '\ud800',
  'Infinity',
  [],
  {},
  [null],
  [[]],
  [[7, 'x']],
];

const place = fc.nat(9999);
const span = fc.integer({ min: 1, max: 12 });

/** Edits that each take a text to another. They print as their parts, so that a failure can be read. */
function editsWith(splinter) {
  const edit = fc.oneof(
    { weight: 4, arbitrary: fc.tuple(fc.constant('insert'), place, splinter) },
    { weight: 2, arbitrary: fc.tuple(fc.constantFrom('drop', 'repeat', 'shout'), place, span) },
    { weight: 1, arbitrary: fc.tuple(fc.constant('cut'), place) },
  );
  return fc.array(edit, { maxLength: 4 });
}

export function applyEdits(start, edits) {
  return edits.reduce((text, [kind, where, what]) => {
    const at = where % (text.length + 1);
    const [head, tail] = [text.slice(0, at), text.slice(at)];
    if (kind === 'cut') return head;
    if (kind === 'insert') return head + what + tail;
    const part = tail.slice(0, what);
    const changed = {
      drop: '',
      repeat: part.repeat(20),
      shout: part.replace(/[a-z]/g, (c) => c.toUpperCase()),
    };
    return head + changed[kind] + tail.slice(what);
  }, start);
}

const byte = fc.nat(255).map((code) => String.fromCharCode(code));

/** For bytes, held one to a character. */
export const byteEdits = editsWith(fc.oneof(fc.constantFrom(...SPLINTERS, '\0'), byte));

function damagedBy(edits, samples) {
  return fc.tuple(fc.constantFrom(...samples), edits).map(([sample, list]) => applyEdits(sample, list));
}

/** One of the samples, damaged but still fit for a header. */
export function damagedText(samples) {
  return damagedBy(editsWith(fc.constantFrom(...SPLINTERS)), samples);
}

export function damagedBytes(samples) {
  const texts = samples.map((sample) => Buffer.from(sample).toString('latin1'));
  return damagedBy(byteEdits, texts).map((text) => Buffer.from(text, 'latin1'));
}

/** Some of the headers in a table of samples, each once or twice, damaged. */
export function damagedHeaders(table) {
  const header = fc.oneof(
    ...Object.entries(table).map(([name, samples]) => fc.tuple(fc.constant(name), damagedText(samples))),
  );
  return fc.array(header, { minLength: 1, maxLength: 5 });
}

/** Replacements for members of JSON data. `undefined` removes one. */
export const jsonEdits = fc.array(fc.tuple(place, fc.constantFrom(undefined, ...JUNK)), {
  minLength: 1,
  maxLength: 2,
});

export function applyJsonEdits(data, edits) {
  const copy = JSON.parse(JSON.stringify(data));
  const membersOf = (holder) =>
    typeof holder === 'object' && holder !== null
      ? Object.keys(holder).flatMap((name) => [[holder, name], ...membersOf(holder[name])])
      : [];
  for (const [where, junk] of edits) {
    const members = membersOf(copy);
    const [holder, name] = members[where % members.length];
    holder[name] = structuredClone(junk);
  }
  return JSON.parse(JSON.stringify(copy));
}
