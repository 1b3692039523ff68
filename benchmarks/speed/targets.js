export function fastest(results, figure = 'median') {
  if (results.length === 0) throw new Error('A target has no peer to compare with');
  return Math.min(...results.map((result) => result[figure]));
}

/** `theirs / ours` must be at least `least`. */
export const faster = (work, ours, theirs, least) => ({
  work,
  measured: `${(theirs / ours).toPrecision(3)}×`,
  goal: `at least ${least}× as fast`,
  isMet: theirs / ours >= least,
});
/** `ours / theirs` must be at most `most`. */
export const within = (work, ours, theirs, most) => ({
  work,
  measured: `${(ours / theirs).toPrecision(3)}×`,
  goal: `at most ${most}× as long`,
  isMet: ours / theirs <= most,
});

/** `value` must be at most `most`, both in `unit`. */
export const atMost = (work, value, most, unit) => ({
  work,
  measured: `${value.toPrecision(3)} ${unit}`,
  goal: `at most ${most} ${unit}`,
  isMet: value <= most,
});
