/** The lower-case words of a name, however it is spelt: `X-CSRF-Token`, `csrf_token` and `csrfToken`. */
export function wordsOf(name: string): string[] {
  const spaced = name.replace(/([a-z\d])([A-Z])|([A-Z])([A-Z][a-z])/g, '$1$3 $2$4');
  return spaced.toLowerCase().match(/[a-z]+/g) ?? [];
}

/** A name without its case and separators, so that `sign_in`, `Sign-In` and `signIn` are one. */
export function plainName(name: string): string {
  return name.toLowerCase().replace(/[^a-z\d]/g, '');
}

/** A table of names, written as text. */
export function tableOf(names: string): ReadonlySet<string> {
  return new Set(names.trim().split(/\s+/));
}

/** Whether a text looks generated rather than written: letters with digits, or case that keeps changing. */
export function looksRandom(text: string, minLength: number): boolean {
  if (text.length < minLength) return false;
  return (/\d/.test(text) && /[a-z]/i.test(text)) || (text.match(/[a-z][A-Z]/g)?.length ?? 0) > 3;
}

/** Orders texts by their code units, which no locale changes. */
export function compareText(a: string, b: string): number {
  return Number(a > b) - Number(a < b);
}
