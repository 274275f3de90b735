// Single slots of a cuckoo filter's table. filters/cuckoo/table.ts does the same for any table, and
// the two must leave the same bits.

import { EVICTED_AT, MAX_EVICTIONS, PIECE_AT, USED_SLOTS_AT } from '../boundary/memory-map';
import { beforeWrite } from './probes/host';
import { enterTask, invariant, isFrozen, isWholeArray, segmentAddress } from './probes/task';

const NONE: u64 = u64.MAX_VALUE;

export function enterTable(flags: i32, address: usize): void {
  enterTask(flags, address, 0);
  invariant(isWholeArray());
}

function scramble(value: u32): u32 {
  const mixed = value * 0x5bd1e995;
  return (mixed ^ (mixed >> 15)) * 0x2c1b3c6d;
}

/** The same arithmetic as filters/cuckoo/packed-table.ts. */
export function otherBucket(bucket: u64, fingerprint: u32, buckets: u32, baseWidth: i32): u64 {
  const other = u64(scramble(fingerprint & (u32.MAX_VALUE >> (32 - baseWidth))) % buckets) - bucket;
  return other + (u64(buckets) & u64(i64(other) >> 63));
}

export function slotAt(base: usize, bit: u64, width: i32): u32 {
  return u32((load<u64>(base + usize(bit >> 3)) >> (bit & 7)) & ((u64(1) << width) - 1));
}

/** Stores a fingerprint, and returns the one that was there. */
function swap(bit: u64, width: i32, fingerprint: u32): u32 {
  const address = segmentAddress() + usize(bit >> 3);
  const old = slotAt(segmentAddress(), bit, width);
  if (isFrozen()) beforeWrite(address, (i32(bit & 7) + width + 7) >> 3);
  store<u64>(address, load<u64>(address) ^ (u64(old ^ fingerprint) << (bit & 7)));
  return old;
}

function placeInBucket(bucket: u64, width: i32, fingerprint: u32): bool {
  let free = NONE;
  for (let slot = 3; slot >= 0; slot--) {
    const bit = (4 * bucket + u64(slot)) * u64(width);
    free = select(bit, free, slotAt(segmentAddress(), bit, width) === 0);
  }
  if (free === NONE) return false;
  swap(free, width, fingerprint);
  return true;
}

/** Puts a fingerprint in a free slot, if its buckets have one. */
export function packedCuckooPlace(
  flags: i32,
  address: usize,
  buckets: u32,
  width: i32,
  baseWidth: i32,
  bucket: u32,
  fingerprint: u32,
): bool {
  enterTable(flags, address);
  return (
    placeInBucket(bucket, width, fingerprint) ||
    placeInBucket(otherBucket(bucket, fingerprint, buckets, baseWidth), width, fingerprint)
  );
}

/** Frees a slot by moving fingerprints to their other buckets. A failure undoes every move. */
export function packedCuckooEvict(
  flags: i32,
  address: usize,
  buckets: u32,
  width: i32,
  baseWidth: i32,
  origin: u32,
  fingerprint: u32,
  evictions: i32,
): bool {
  enterTable(flags, address);
  invariant(evictions <= MAX_EVICTIONS);
  const seed = scramble(origin);
  let bucket = u64(origin);
  let carried = fingerprint;
  for (let step = 0; step < evictions; step++) {
    const bit = (4 * bucket + u64(scramble(seed + step) >> 30)) * u64(width);
    store<u64>(step * 8, bit, EVICTED_AT);
    carried = swap(bit, width, carried);
    bucket = otherBucket(bucket, carried, buckets, baseWidth);
    if (placeInBucket(bucket, width, carried)) return true;
  }
  for (let step = evictions - 1; step >= 0; step--)
    carried = swap(load<u64>(step * 8, EVICTED_AT), width, carried);
  return false;
}

/** Lists the used slots among those at PIECE_AT, and returns how many there are. */
export function listUsedSlots(slots: i32, width: i32): i32 {
  // A filter's newest table is often nearly empty. What lies past the piece can only cost time.
  let any = i64x2.splat(0);
  for (let at = 0; 8 * at < slots * width; at += 16) any = v128.or(any, v128.load(at, PIECE_AT));
  if (!v128.any_true(any)) return 0;
  let used = 0;
  for (let slot = 0; slot < slots; slot++) {
    const fingerprint = slotAt(PIECE_AT, u64(slot * width), width);
    store<u64>(used * 8, u64(slot) | (u64(fingerprint) << 32), USED_SLOTS_AT);
    used += i32(fingerprint !== 0);
  }
  return used;
}
