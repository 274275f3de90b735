/** Argument positions; a negative `last` counts from the end. */
export interface KeyRange {
  readonly first: number;
  readonly last: number;
  readonly step?: number;
  /** The one key that a write command changes. Without this, it may change them all. */
  readonly written?: number;
  /** Whether an option may put a key in another database than the selected one. */
  readonly crossesDatabases?: boolean;
  /**
   * For ACLs. A command that only describes keys may be run by their readers and their writers. One
   * that moves its first key's contents elsewhere must be allowed to read it as well.
   */
  readonly access?: 'describes' | 'moves';
}

export const FIRST_KEY: KeyRange = { first: 1, last: 1 };
export const TWO_KEYS: KeyRange = { first: 1, last: 2 };
export const ALL_KEYS: KeyRange = { first: 1, last: -1 };

/** Where a call's keys, or its channels, are among its arguments. */
export function positionsIn(range: KeyRange | undefined, { count }: { count: number }): number[] {
  const positions: number[] = [];
  if (!range) return positions;
  const { first, last, step = 1 } = range;
  const end = Math.min(count - 1, last < 0 ? count + last : last);
  for (let at = first; at <= end; at += step) positions.push(at);
  return positions;
}
