const isObject = (value) => typeof value === 'object' && value !== null;

/** Where JSON data departs from what is expected. An object may gain fields, since that breaks no program. */
export function differences(expected, actual, path) {
  if (!isObject(expected) || !isObject(actual) || expected.length !== actual.length) {
    return expected === actual ? [] : [`${path} is ${show(actual)}, not ${show(expected)}`];
  }
  return Object.keys(expected).flatMap((key) => differences(expected[key], actual[key], `${path}.${key}`));
}

function show(value) {
  const text = JSON.stringify(value) ?? 'missing';
  return text.length > 200 ? `${text.slice(0, 200)}…` : text;
}
