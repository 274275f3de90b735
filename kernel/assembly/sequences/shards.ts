// Tests and sets the s-mers of each run in its 256-bit shard. A random byte names a bit.

import { ADDS } from '../../boundary/codes';
import {
  HIT_BITS_AT,
  KMER_BITS_AT,
  KMER_BITS_BYTES,
  MASK_ROWS_AT,
  PLANE_BYTES,
  PLANES_AT,
  RUN_BYTES,
  RUNS_AT,
  SHARD_BYTES,
} from '../../boundary/memory-map';
import { addressAt, gather, setAddress } from '../probes/gather';
import { reportChanges } from '../probes/reports';
import { addressOf, enterTask, isFrozen, segmentAddress } from '../probes/task';

const ROW_BYTES = 2 * SHARD_BYTES;

/** Row b is all zeros but for bit b of its middle byte, so a shifted load of it is any one-bit mask. */
function prepareRows(): void {
  for (let at = 0; at < 8 * ROW_BYTES; at += 16) v128.store(at, i64x2.splat(0), MASK_ROWS_AT);
  for (let bit = 0; bit < 8; bit++)
    store<u8>(bit * ROW_BYTES + SHARD_BYTES, u8(1) << u8(bit), MASK_ROWS_AT);
}

function maskAddress(bit: u32): usize {
  return MASK_ROWS_AT + SHARD_BYTES + (bit & 7) * ROW_BYTES - (bit >> 3);
}

/** A shard of another segment reads as all ones: every test passes, and nothing is set. */
function shardOf(run: i32): usize {
  return addressOf(u64(load<u32>(run * RUN_BYTES, RUNS_AT)) * SHARD_BYTES, segmentAddress(), false);
}

/** A bit for each of `count` s-mers: whether the shard lacks one of its bits. Eight at a time. */
function missingSmers(shard: usize, first: i32, count: i32, planes: i32): u64 {
  const low = v128.load(shard);
  const high = v128.load(shard, 16);
  const powers = i64x2.splat(0x8040201008040201);
  let missing: u64 = 0;
  for (let smer = 0; smer < count; smer += 8) {
    let lacking = i64x2.splat(0);
    for (let plane = 0; plane < planes; plane++) {
      const bits = v128.load(plane * PLANE_BYTES + 2 * (first + smer), PLANES_AT);
      const indexes = i8x16.shr_u(bits, 3);
      const bytes = v128.or(
        i8x16.swizzle(low, indexes),
        i8x16.swizzle(high, v128.xor(indexes, i8x16.splat(16))),
      );
      lacking = v128.or(
        lacking,
        v128.andnot(i8x16.swizzle(powers, v128.and(bits, i8x16.splat(7))), bytes),
      );
    }
    missing |= u64(~i16x8.bitmask(i16x8.eq(lacking, i64x2.splat(0))) & 255) << smer;
  }
  return missing;
}

function setSmers(shard: usize, first: i32, count: i32, planes: i32): void {
  let low = i64x2.splat(0);
  let high = i64x2.splat(0);
  for (let plane = 0; plane < planes; plane++) {
    for (let at = plane * PLANE_BYTES + 2 * first, end = at + 2 * count; at < end; at += 2) {
      const one = maskAddress(load<u8>(at, PLANES_AT));
      const other = maskAddress(load<u8>(at, PLANES_AT + 1));
      low = v128.or(low, v128.or(v128.load(one), v128.load(other)));
      high = v128.or(high, v128.or(v128.load(one, 16), v128.load(other, 16)));
    }
  }
  if (isFrozen()) {
    reportChanges(shard, v128.andnot(low, v128.load(shard)));
    reportChanges(shard + 16, v128.andnot(high, v128.load(shard, 16)));
  }
  v128.store(shard, v128.or(v128.load(shard), low));
  v128.store(shard, v128.or(v128.load(shard, 16), high), 16);
}

function markWindows(bitmap: usize, first: i32, windows: u64): void {
  // Whole aligned words, so that each store can be forwarded to the next run's load.
  const word = bitmap + 4 * (first >> 5);
  const shifted = windows << (first & 31);
  store<u32>(word, load<u32>(word) | u32(shifted));
  store<u32>(word, load<u32>(word, 4) | u32(shifted >> 32), 4);
}

/**
 * Fills the bitmaps at KMER_BITS_AT and HIT_BITS_AT. In an add, the hits are those from just before
 * each run was added.
 */
export function probeRuns(
  flags: i32,
  runs: i32,
  address: usize,
  segment: i32,
  k: i32,
  s: i32,
  hashes: i32,
): void {
  enterTask(flags, address, segment);
  const sets = (flags & ADDS) !== 0;
  const planes = (hashes + 1) >> 1;
  for (let at = 0; at < KMER_BITS_BYTES; at += 16) {
    v128.store(at, i64x2.splat(0), KMER_BITS_AT);
    v128.store(at, i64x2.splat(0), HIT_BITS_AT);
  }
  if (sets) prepareRows();
  for (let run = 0; run < runs; run++) setAddress(run, shardOf(run));
  gather(runs);

  for (let run = 0; run < runs; run++) {
    const shard = addressAt(run);
    const first = i32(load<u16>(run * RUN_BYTES, RUNS_AT + 4));
    const count = i32(load<u16>(run * RUN_BYTES, RUNS_AT + 6));
    const windows = (u64(1) << count) - 1;
    // A k-mer is absent if any of its k - s + 1 s-mers is.
    let absent = missingSmers(shard, first + s - 1, count + k - s, planes);
    for (let reach = 1; reach <= k - s; reach += min(reach, k - s + 1 - reach))
      absent |= absent >> min(reach, k - s + 1 - reach);
    markWindows(KMER_BITS_AT, first, windows);
    markWindows(HIT_BITS_AT, first, windows & ~absent);
    if (sets && (windows & absent) !== 0) setSmers(shard, first + s - 1, count + k - s, planes);
  }
}
