// Operations on whole arrays, a piece at a time. The other array's piece lies at PIECE_AT.

import { ADD_COUNTERS, AND, HAS_LESS, HAS_MORE, OR } from '../boundary/codes';
import { PIECE_AT } from '../boundary/memory-map';

/** All ones in the first `count` bytes of a vector. */
function firstBytes(count: i32): v128 {
  return i8x16.lt_s(i64x2(0x0706050403020100, 0x0f0e0d0c0b0a0908), i8x16.splat(i8(count)));
}

// A byte holds two 4-bit counters. These put one in the byte's high half, so that 8-bit saturating
// arithmetic also saturates the counter.
function lowCounters(bytes: v128): v128 {
  return i8x16.shl(bytes, 4);
}

function highCounters(bytes: v128): v128 {
  return v128.and(bytes, i8x16.splat(-16));
}

function joinCounters(low: v128, high: v128): v128 {
  return v128.or(i8x16.shr_u(low, 4), highCounters(high));
}

function combined(own: v128, other: v128, operation: i32): v128 {
  if (operation === OR) return v128.or(own, other);
  if (operation === AND) return v128.and(own, other);
  if (operation === ADD_COUNTERS) {
    return joinCounters(
      i8x16.add_sat_u(lowCounters(own), lowCounters(other)),
      i8x16.add_sat_u(highCounters(own), highCounters(other)),
    );
  }
  return joinCounters(
    i8x16.min_u(lowCounters(own), lowCounters(other)),
    i8x16.min_u(highCounters(own), highCounters(other)),
  );
}

export function combinePiece(address: usize, length: i32, operation: i32): void {
  let at = 0;
  for (; at + 16 <= length; at += 16) {
    v128.store(address + at, combined(v128.load(address + at), v128.load(at, PIECE_AT), operation));
  }
  const own = v128.load(address + at);
  v128.store(
    address + at,
    v128.bitselect(combined(own, v128.load(at, PIECE_AT), operation), own, firstBytes(length - at)),
  );
}

/** Not zero where `own` has a bit, or a count, that `other` lacks. */
function excess(own: v128, other: v128, hasCounters: bool): v128 {
  if (!hasCounters) return v128.andnot(own, other);
  return v128.or(
    i8x16.sub_sat_u(lowCounters(own), lowCounters(other)),
    i8x16.sub_sat_u(highCounters(own), highCounters(other)),
  );
}

export function comparePiece(address: usize, length: i32, hasCounters: bool): i32 {
  let more = i64x2.splat(0);
  let less = i64x2.splat(0);
  for (let at = 0; at < length; at += 16) {
    const inside = firstBytes(min(length - at, 16));
    const own = v128.and(v128.load(address + at), inside);
    const other = v128.and(v128.load(at, PIECE_AT), inside);
    more = v128.or(more, excess(own, other, hasCounters));
    less = v128.or(less, excess(other, own, hasCounters));
  }
  return HAS_MORE * i32(v128.any_true(more)) + HAS_LESS * i32(v128.any_true(less));
}

function cellsIn(word: u64, hasCounters: bool): u64 {
  if (!hasCounters) return popcnt(word);
  const pairs = word | (word >> 2);
  return popcnt((pairs | (pairs >> 1)) & 0x1111111111111111);
}

/** How many bits are set, or how many counters are above zero. */
export function countCells(address: usize, length: i32, hasCounters: bool): f64 {
  let cells: u64 = 0;
  let at = 0;
  for (; at + 8 <= length; at += 8) cells += cellsIn(load<u64>(address + at), hasCounters);
  for (; at < length; at++) cells += cellsIn(u64(load<u8>(address + at)), hasCounters);
  return f64(cells);
}
