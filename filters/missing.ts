// A filter that LOADCHUNK has begun reports "absent" for the items whose bits have yet to arrive.
// This tracks which bytes those are, with the filter's arrays laid end to end.

/** From `start` up to, but not including, `end`. */
export type ByteRange = readonly [start: number, end: number];

/** In rising order, with no overlap. A filter that lacks nothing has no list at all. */
export type MissingRanges = readonly ByteRange[];

export const MAX_MISSING_RANGES = 1024;

export function missingBytes(missing: MissingRanges = []): number {
  return missing.reduce((sum, [start, end]) => sum + end - start, 0);
}

/** What is still missing once a chunk has arrived. Chunks may come in any order, and more than once. */
export function withoutRange(
  missing: MissingRanges,
  [from, to]: ByteRange,
): MissingRanges | undefined {
  if (from === to) return missing;
  const left = missing
    .flatMap(([start, end]): ByteRange[] => [
      [start, Math.min(end, from)],
      [Math.max(start, to), end],
    ])
    .filter(([start, end]) => start < end);
  // At the limit the chunk goes uncounted, since it is safe to think that more is missing.
  if (left.length > MAX_MISSING_RANGES) return missing;
  return left.length > 0 ? left : undefined;
}
