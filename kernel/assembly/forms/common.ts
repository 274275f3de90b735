// Each kind of form has a function that points its items' bounds at the one form that all equal items
// share, gives each item a verdict, and returns how many of those are not OF_TYPE.

import { OF_TYPE } from '../../boundary/codes';
import { BOUNDS_AT, MARKS_AT, PAYLOAD } from '../../boundary/memory-map';

export const SPACE: u8 = 0x20;
export const HYPHEN: u8 = 0x2d;
export const ZERO: u8 = 0x30;
export const CASE_BIT: u8 = 0x20;

export function conclude(item: i32, start: usize, end: usize, verdict: i32): i32 {
  store<i32>(item * 8, start - PAYLOAD, BOUNDS_AT);
  store<i32>(item * 8, end - PAYLOAD, BOUNDS_AT + 4);
  store<u8>(item, verdict, MARKS_AT);
  return i32(verdict !== OF_TYPE);
}

/** A bit for each set lane of a vector that was loaded from `at`, as far as it lies before `end`. */
export function before(end: usize, at: usize, lanes: v128): i32 {
  return i8x16.bitmask(lanes) & ((1 << min(i32(end - at), 16)) - 1);
}

export function isAmong(bytes: v128, first: u8, count: u8): v128 {
  return i8x16.lt_u(i8x16.sub(bytes, i8x16.splat(first)), i8x16.splat(count));
}
