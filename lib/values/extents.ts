/** The bytes from `start` up to, but without, `end`. */
export interface Extent {
  readonly start: number;
  readonly end: number;
}

/** Those of a list that overlap `wanted`, in order. */
export function overlapping(held: readonly Extent[], wanted: Extent): Extent[] {
  return held.filter((extent) => overlaps(extent, wanted)).sort((a, b) => a.start - b.start);
}

/** What a list of disjoint extents lacks of `wanted`, in order. */
export function gapsIn(held: readonly Extent[], wanted: Extent): Extent[] {
  const gaps: Extent[] = [];
  let at = wanted.start;
  for (const { start, end } of overlapping(held, wanted)) {
    if (at < start) gaps.push({ start: at, end: start });
    at = end;
  }
  return at < wanted.end ? [...gaps, { start: at, end: wanted.end }] : gaps;
}

/** The first list without the extents that the second has too. */
export function without(extents: readonly Extent[], others: readonly Extent[]): Extent[] {
  const names = new Set(others.map(({ start, end }) => `${start} ${end}`));
  return extents.filter(({ start, end }) => !names.has(`${start} ${end}`));
}

/** Two lists of disjoint extents as one. Where they overlap, those of `preferred` stay. */
export function union(preferred: readonly Extent[], others: readonly Extent[]): Extent[] {
  const isApart = (other: Extent) => !preferred.some((own) => overlaps(own, other));
  return [...without(others, preferred).filter(isApart), ...preferred];
}

function overlaps(a: Extent, b: Extent): boolean {
  return a.start < b.end && b.start < a.end;
}
