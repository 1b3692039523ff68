/** Oldest first. What a release adds to the API needs a program in programs/<version>/. */
// prettier-ignore
export const RELEASES = [
  { version: '0.1.0', commit: 'b135ed226504f1f79f85aedaaf5f76245479cdee' },
];
