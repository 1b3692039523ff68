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

/** Two lists of disjoint extents as one. Where they overlap, those of `preferred` stay. */
export function union(preferred: readonly Extent[], others: readonly Extent[]): Extent[] {
  return [...others.filter((other) => !preferred.some((own) => overlaps(own, other))), ...preferred];
}

function overlaps(a: Extent, b: Extent): boolean {
  return a.start < b.end && b.start < a.end;
}
