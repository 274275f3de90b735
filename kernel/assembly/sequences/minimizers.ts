// Splits a block of text into runs, and hashes its s-mers. A run is a series of consecutive k-mers
// that share a minimizer, and therefore a shard.

import {
  CODES_AT,
  INVALID_SYMBOL,
  MAX_RUN_KMERS,
  MINIMIZER_CHANGES_AT,
  MINIMIZERS_AT,
  PLANE_BYTES,
  PLANES_AT,
  RUN_BYTES,
  RUNS_AT,
  TEXT_AT,
} from '../../boundary/memory-map';
import { maskIf, scale, streamWord } from '../hashes/arithmetic';

function lowBits(count: i32): u64 {
  return u64.MAX_VALUE >> (64 - count);
}

/** The latest `length` symbols; or, if `isCanonical`, the lesser of them and their reverse complement. */
function latest(forward: u64, reverse: u64, length: i32, mask: u64, isCanonical: bool): u64 {
  const word = forward & mask;
  if (!isCanonical) return word;
  const other = reverse >> (64 - 2 * length);
  return word ^ ((word ^ other) & maskIf(other < word));
}

function mix(word: u64, multiplier: u64): u64 {
  const product = (word + 1) * multiplier;
  return (product ^ (product >> 32)) * multiplier;
}

/** Stores, at each position, the hash of the m-mer that ends there: 0 if a symbol is not in the alphabet. */
function hashMinimizers(length: i32, m: i32, symbolBits: i32, isCanonical: bool): void {
  const mask = lowBits(m * symbolBits);
  const recent = lowBits(m);
  let forward: u64 = 0;
  let reverse: u64 = 0;
  let invalid: u64 = 0;
  for (let at = 0; at < length; at++) {
    const code = u64(load<u8>(load<u8>(at, TEXT_AT), CODES_AT));
    forward = (forward << symbolBits) | (code & (INVALID_SYMBOL - 1));
    reverse = (reverse >> 2) | (~code << 62);
    invalid = (invalid << 1) | (code / INVALID_SYMBOL);
    const hash = mix(latest(forward, reverse, m, mask, isCanonical), 0x9e3779b97f4a7c15) >> 32;
    store<u32>(
      at * 4,
      u32((hash + u64(hash === 0)) & maskIf((invalid & recent) === 0)),
      MINIMIZERS_AT,
    );
  }
}

/** Stores, at each position, a random byte for each hash of the s-mer that ends there. */
function hashSmers(length: i32, s: i32, symbolBits: i32, hashes: i32, isCanonical: bool): void {
  const mask = lowBits(s * symbolBits);
  let forward: u64 = 0;
  let reverse: u64 = 0;
  for (let at = 0; at < length; at++) {
    const code = u64(load<u8>(load<u8>(at, TEXT_AT), CODES_AT));
    forward = (forward << symbolBits) | (code & (INVALID_SYMBOL - 1));
    reverse = (reverse >> 2) | (~code << 62);
    // A product's best bits are its highest, so the planes are taken from the top down.
    const hash = mix(latest(forward, reverse, s, mask, isCanonical), 0xd6e8feb86659fd93);
    store<u16>(at * 2, u16(hash >> 48), PLANES_AT);
    for (let plane = 1; 2 * plane < hashes; plane++) {
      store<u16>(
        plane * PLANE_BYTES + at * 2,
        u16((hash ^ (hash >> 32)) >> (48 - 16 * plane)),
        PLANES_AT,
      );
    }
  }
  // With an odd number of hashes, the last plane's two bytes are made one and the same.
  for (
    let at = (hashes >> 1) * PLANE_BYTES, end = at + 2 * length * (hashes & 1);
    at < end;
    at += 16
  ) {
    const high = i16x8.shr_u(v128.load(at, PLANES_AT), 8);
    v128.store(at, v128.or(high, i16x8.shl(high, 8)), PLANES_AT);
  }
}

/**
 * Replaces each hash with the minimum of the `width` hashes that start there. Each pass doubles the
 * number covered.
 */
function slideMinimum(first: usize, count: i32, width: i32): void {
  for (let reach = 1; reach < width; reach += min(reach, width - reach)) {
    const distance = 4 * min(reach, width - reach);
    for (let at = first; at < first + 4 * count; at += 16)
      v128.store(at, i32x4.min_u(v128.load(at), v128.load(at + distance)));
  }
}

/**
 * Lists the windows whose minimizer differs from the previous window's, and then the window count
 * as an end marker.
 */
function findChanges(first: usize, windows: i32): i32 {
  let changes = 1;
  store<u16>(MINIMIZER_CHANGES_AT, 0);
  for (let window = 1; window < windows; window += 16) {
    const at = first + 4 * window;
    const low = i16x8.narrow_i32x4_s(
      i32x4.eq(v128.load(at), v128.load(at - 4)),
      i32x4.eq(v128.load(at + 16), v128.load(at + 12)),
    );
    const high = i16x8.narrow_i32x4_s(
      i32x4.eq(v128.load(at + 32), v128.load(at + 28)),
      i32x4.eq(v128.load(at + 48), v128.load(at + 44)),
    );
    const differing =
      ~i8x16.bitmask(i8x16.narrow_i16x8_s(low, high)) & ((1 << min(windows - window, 16)) - 1);
    for (let left = differing; left !== 0; left &= left - 1)
      store<u16>(2 * changes++, window + ctz(left), MINIMIZER_CHANGES_AT);
  }
  store<u16>(2 * changes, windows, MINIMIZER_CHANGES_AT);
  return changes;
}

function listRuns(first: usize, changes: i32, shards: u64): i32 {
  let runs = 0;
  for (let change = 0; change < changes; change++) {
    const start = i32(load<u16>(2 * change, MINIMIZER_CHANGES_AT));
    const end = i32(load<u16>(2 * change, MINIMIZER_CHANGES_AT + 2));
    const minimizer = load<u32>(first + 4 * start);
    if (minimizer === 0) continue;
    // Minimizers are small numbers, so they are hashed again to spread over the shards.
    const shard = u32(scale(streamWord(minimizer, 0), shards));
    for (let window = start; window < end; window += MAX_RUN_KMERS, runs++) {
      store<u32>(runs * RUN_BYTES, shard, RUNS_AT);
      store<u16>(runs * RUN_BYTES, window, RUNS_AT + 4);
      store<u16>(runs * RUN_BYTES, min(end - window, MAX_RUN_KMERS), RUNS_AT + 6);
    }
  }
  return runs;
}

/** Analyses `length` symbols of text, and returns how many runs they hold. */
export function analyseBlock(
  length: i32,
  k: i32,
  s: i32,
  m: i32,
  symbolBits: i32,
  isCanonical: bool,
  hashes: i32,
  shards: u32,
): i32 {
  if (isCanonical) {
    hashMinimizers(length, m, 2, true);
    hashSmers(length, s, 2, hashes, true);
  } else {
    hashMinimizers(length, m, symbolBits, false);
    hashSmers(length, s, symbolBits, hashes, false);
  }
  const first = usize(MINIMIZERS_AT + 4 * (m - 1));
  slideMinimum(first, length - m + 1, k - m + 1);
  return listRuns(first, findChanges(first, length - k + 1), u64(shards));
}
