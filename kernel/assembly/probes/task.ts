// The segment that the running probe works on. Each exported probe begins by passing its arguments
// to `enterTask`, which keeps them here for the shared code, so that layouts need not hand them on.

import { FROZEN, WHOLE_ARRAY } from '../../boundary/codes';
import { ONES_AT, PAYLOAD, SEGMENT_SHIFT } from '../../boundary/memory-map';
import { maskIf } from '../hashes/arithmetic';

let taskFlags: i32 = 0;
let taskAddress: usize = 0;
let taskSegment: i32 = 0;

/** Checks a condition that only a bug can make false. The trap reaches the host as an exception. */
export function invariant(holds: bool): void {
  if (!holds) unreachable();
}

/**
 * Gives the methods of a class that has no fields, without allocating one. The compiler makes a
 * copy of a generic probe for each layout and inlines these, whereas a function value would cost a
 * call.
 */
export function methodsOf<Layout>(): Layout {
  return changetype<Layout>(0);
}

/** `address` is where the array starts in this memory. */
export function enterTask(flags: i32, address: usize, segment: i32): void {
  invariant(address >= usize(PAYLOAD));
  taskFlags = flags;
  taskAddress = address;
  taskSegment = segment;
}

export function hasFlags(flags: i32): bool {
  return (taskFlags & flags) === flags;
}

export function isWholeArray(): bool {
  return hasFlags(WHOLE_ARRAY);
}

export function isFrozen(): bool {
  return hasFlags(FROZEN);
}

export function segmentAddress(): usize {
  return taskAddress;
}

/**
 * The address of the byte at `offset` of the whole array, or of a region of all-one bits if that
 * byte is in another segment. Callers pass `isWhole` as a constant, which gives the usual case a
 * copy of its loop without the test.
 */
export function addressOf(offset: u64, base: usize, isWhole: bool): usize {
  if (isWhole) return base + usize(offset);
  const within = offset - (u64(taskSegment) << SEGMENT_SHIFT);
  const isHere = usize(maskIf(within >> SEGMENT_SHIFT === 0));
  return ((base + usize(within)) & isHere) | (usize(ONES_AT) & ~isHere);
}
