// SCANDUMP sees a filter with parts as its own header, and then each part's header and chunks.

/** Each part has a range of this many cursors. */
const PART_CURSORS = 2 ** 42;

export function partedCursor(part: number, cursor: number): number {
  return (part + 1) * PART_CURSORS + cursor;
}

/** The part is -1 for a cursor that comes before the first. */
export function splitCursor(cursor: number): { part: number; cursor: number } {
  return { part: Math.floor(cursor / PART_CURSORS) - 1, cursor: cursor % PART_CURSORS };
}
