// Hashes and probes for both kinds of cuckoo filter. The probes take arrays of one segment.

import { BATCH_ITEMS, HASH_BYTES, HASHES } from '../memory-map';
import { scale, streamWord } from './arithmetic';
import { beforeWrite } from './host';
import { murmur64 } from './murmur';
import {
  activeItem,
  beginAdd,
  beginLookup,
  endLookup,
  isFrozen,
  itemAddress,
  itemLength,
  keepAlive,
  markChanged,
  SPARE,
  segmentAddress,
  setActiveItem,
  storeHashes,
} from './task';

/** For each active item, the bit offsets of its two buckets. */
const BUCKETS = SPARE;
const FINGERPRINTS = BUCKETS + BATCH_ITEMS * 16;
const TOUCHED_ITEMS = 64;
const OTHER_BUCKET: u32 = 0x5bd1e995;
const EVERY_BYTE: u64 = 0x0101010101010101;

function hashWord(item: i32, index: i32): u32 {
  return load<u32>(item * HASH_BYTES + 4 * index, HASHES);
}

function noteBuckets(slot: i32, first: u64, second: u64, bucketBits: i32, fingerprint: u32): void {
  store<u64>(slot * 16, first * u64(bucketBits), BUCKETS);
  store<u64>(slot * 16, second * u64(bucketBits), BUCKETS + 8);
  store<u32>(slot * 4, fingerprint, FINGERPRINTS);
}

function bucketBit(slot: i32, which: i32): u64 {
  return load<u64>(slot * 16 + which * 8, BUCKETS);
}

/**
 * Call for each slot in turn. Every so often it brings the next buckets into the cache, with their
 * misses in flight at once: few enough that their pages are still in the TLB when they are tested.
 */
function touchAhead(first: i32, active: i32, base: usize): void {
  if (first % TOUCHED_ITEMS !== 0) return;
  let sum: u32 = 0;
  for (let slot = first, end = min(first + TOUCHED_ITEMS, active); slot < end; slot++) {
    sum +=
      u32(load<u8>(base + usize(bucketBit(slot, 0) >> 3))) +
      u32(load<u8>(base + usize(bucketBit(slot, 1) >> 3)));
  }
  keepAlive(sum);
}

/** RedisBloom's: the hash in words 0 and 1, and a one-byte fingerprint, never 0, in word 2. */
export function byteCuckooHash(items: i32, origin: i32): void {
  for (let item = 0; item < items; item++) {
    const hash = murmur64(itemAddress(item, origin), itemLength(item), 0);
    storeHashes(item, hash, (hash % 255) + 1);
  }
}

/** The usual test for a zero byte: the lowest set bit of the result is in the first that matches. */
function matchWord(address: usize, count: i32, fingerprint: u32): u64 {
  const differences = load<u64>(address) ^ (u64(fingerprint) * EVERY_BYTE);
  return (differences - EVERY_BYTE) & ~differences & ((EVERY_BYTE << 7) >> (8 * max(8 - count, 0)));
}

/** Not zero if one of `count` bytes equals the fingerprint. */
function matchBytes(address: usize, count: i32, fingerprint: u32): u64 {
  let matches = matchWord(address, count, fingerprint);
  for (let at = 8; at < count; at += 8) matches |= matchWord(address + at, count - at, fingerprint);
  return matches;
}

function byteBucket(hash: u32, bucketMask: u32, bucketSize: i32): usize {
  return segmentAddress() + usize(hash & bucketMask) * bucketSize;
}

/** The address of a bucket's first free slot, or 0. */
function freeSlot(bucket: usize, bucketSize: i32): usize {
  for (let at = 0; at < bucketSize; at += 8) {
    const free = matchWord(bucket + at, bucketSize - at, 0);
    if (free !== 0) return bucket + at + usize(ctz(free) >> 3);
  }
  return 0;
}

/** Puts items in free slots, in order, up to the first that has none. Answers how many. */
export function byteCuckooPlace(bucketMask: u32, bucketSize: i32): i32 {
  const items = beginAdd();
  let sum: u32 = 0;
  for (let item = 0; item < items; item++)
    sum += load<u8>(byteBucket(hashWord(item, 0), bucketMask, bucketSize));
  keepAlive(sum);
  for (let item = 0; item < items; item++) {
    const hash = hashWord(item, 0);
    const fingerprint = hashWord(item, 2);
    let slot = freeSlot(byteBucket(hash, bucketMask, bucketSize), bucketSize);
    if (slot === 0)
      slot = freeSlot(
        byteBucket(hash ^ (fingerprint * OTHER_BUCKET), bucketMask, bucketSize),
        bucketSize,
      );
    if (slot === 0) return item;
    if (isFrozen()) beforeWrite(slot, 1);
    store<u8>(slot, fingerprint);
    markChanged(item, true);
  }
  return items;
}

export function byteCuckooLookup(bucketMask: u32, bucketSize: i32): i32 {
  const base = segmentAddress();
  const active = beginLookup();
  for (let slot = 0; slot < active; slot++) {
    const hash = hashWord(activeItem(slot), 0);
    const fingerprint = hashWord(activeItem(slot), 2);
    noteBuckets(
      slot,
      hash & bucketMask,
      (hash ^ (fingerprint * OTHER_BUCKET)) & bucketMask,
      8 * bucketSize,
      fingerprint,
    );
  }
  let kept = 0;
  for (let slot = 0; slot < active; slot++) {
    touchAhead(slot, active, base);
    const fingerprint = load<u32>(slot * 4, FINGERPRINTS);
    const matches =
      matchBytes(base + usize(bucketBit(slot, 0) >> 3), bucketSize, fingerprint) |
      matchBytes(base + usize(bucketBit(slot, 1) >> 3), bucketSize, fingerprint);
    setActiveItem(kept, activeItem(slot));
    kept += i32(matches !== 0);
  }
  return endLookup(kept);
}

/**
 * Ours: word 0 is the bucket in the first layer, word 1 spreads it over a larger one, and word 2
 * is a 32-bit fingerprint whose low `baseWidth` bits are not all 0.
 */
export function packedCuckooHash(items: i32, origin: i32, baseBuckets: f64, baseWidth: i32): void {
  const baseMask = (u64(1) << baseWidth) - 1;
  for (let item = 0; item < items; item++) {
    const hash = murmur64(itemAddress(item, origin), itemLength(item), 0);
    const extra = streamWord(hash, 1);
    const fingerprint = (extra & ~baseMask) | (scale(streamWord(hash, 0), baseMask) + 1);
    storeHashes(
      item,
      scale(hash, u64(baseBuckets)) | ((extra >> 32) << 32),
      fingerprint & 0xffffffff,
    );
  }
}

function matchPacked(base: usize, bit: u64, width: i32, fingerprint: u32): i32 {
  let matches = 0;
  for (let at = bit; at < bit + u64(4 * width); at += u64(width)) {
    const stored = (load<u64>(base + usize(at >> 3)) >> (at & 7)) & ((u64(1) << width) - 1);
    matches |= i32(u32(stored) === fingerprint);
  }
  return matches;
}

/** The same arithmetic as filters/cuckoo/packed-table.ts. */
export function packedCuckooLookup(
  buckets: u32,
  width: i32,
  baseBuckets: u32,
  baseWidth: i32,
): i32 {
  const base = segmentAddress();
  const active = beginLookup();
  const multiple = buckets / baseBuckets;
  for (let slot = 0; slot < active; slot++) {
    const item = activeItem(slot);
    const first = u64(hashWord(item, 0)) + u64(baseBuckets) * u64(hashWord(item, 1) % multiple);
    const fingerprint = hashWord(item, 2) & (u32.MAX_VALUE >> (32 - width));
    let pivot = (fingerprint & (u32.MAX_VALUE >> (32 - baseWidth))) * 0x5bd1e995;
    pivot = (pivot ^ (pivot >> 15)) * 0x2c1b3c6d;
    const second = u64(pivot % buckets) - first;
    noteBuckets(
      slot,
      first,
      second + (u64(buckets) & u64(i64(second) >> 63)),
      4 * width,
      fingerprint,
    );
  }
  let kept = 0;
  for (let slot = 0; slot < active; slot++) {
    touchAhead(slot, active, base);
    const fingerprint = load<u32>(slot * 4, FINGERPRINTS);
    const matches =
      matchPacked(base, bucketBit(slot, 0), width, fingerprint) |
      matchPacked(base, bucketBit(slot, 1), width, fingerprint);
    setActiveItem(kept, activeItem(slot));
    kept += matches;
  }
  return endLookup(kept);
}
