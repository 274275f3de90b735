// Hashes and probes for both kinds of cuckoo filter. The probes take arrays of one segment.

import { BUCKETS_AT, FINGERPRINTS_AT, HASH_BYTES, HASHES_AT } from '../boundary/memory-map';
import { scale, streamWord } from './hashes/arithmetic';
import { itemAddress, itemLength, storeHashes } from './hashes/items';
import { murmur64 } from './hashes/murmur';
import {
  activeItem,
  beginAdd,
  beginLookup,
  markChanged,
  markPresent,
  setActiveItem,
} from './probes/active-list';
import { fetchAhead, setStart, startOf } from './probes/fetch-ahead';
import { beforeWrite } from './probes/host';
import { invariant, isFrozen, segmentAddress } from './probes/task';
import { enterTable, otherBucket, slotAt } from './slots';

const OTHER_BUCKET: u32 = 0x5bd1e995;
const EVERY_BYTE: u64 = 0x0101010101010101;

/** One of the four 32-bit parts of an item's hashes. */
function hashPart(item: i32, index: i32): u32 {
  return load<u32>(item * HASH_BYTES + 4 * index, HASHES_AT);
}

function noteBuckets(item: i32, first: u64, second: u64, bucketBits: i32, fingerprint: u32): void {
  store<u64>(item * 16, first * u64(bucketBits), BUCKETS_AT);
  store<u64>(item * 16, second * u64(bucketBits), BUCKETS_AT + 8);
  store<u32>(item * 4, fingerprint, FINGERPRINTS_AT);
}

function bucketBit(item: i32, which: i32): u64 {
  return load<u64>(item * 16 + which * 8, BUCKETS_AT);
}

/**
 * Tests the buckets that `noteBuckets` stored. Most present items are in their first bucket, so the
 * second is fetched only for the items not found there.
 */
function testBuckets(items: i32, slots: i32, width: i32, isPacked: bool): i32 {
  const base = segmentAddress();
  // The last packed slot is read as a whole word.
  const loadedBytes = isPacked ? ((slots - 1) * width) / 8 + 9 : slots;
  let active = items;
  for (let which = 0; which < 2; which++) {
    for (let slot = 0; slot < active; slot++)
      setStart(slot, base + usize(bucketBit(activeItem(slot), which) >> 3));
    let missing = 0;
    for (let slot = 0; slot < active; slot++) {
      fetchAhead(slot, active, loadedBytes);
      const item = activeItem(slot);
      const fingerprint = load<u32>(item * 4, FINGERPRINTS_AT);
      const isHeld = isPacked
        ? matchPacked(base, bucketBit(item, which), width, fingerprint) !== 0
        : matchBytes(startOf(slot), slots, fingerprint) !== 0;
      markPresent(item, isHeld);
      setActiveItem(missing, item);
      missing += i32(!isHeld);
    }
    active = missing;
  }
  return items - active;
}

/**
 * Hashes items for RedisBloom's kind of filter: the hash in parts 0 and 1, and a one-byte
 * fingerprint, never 0, in part 2.
 */
export function byteCuckooHash(items: i32, origin: i32): void {
  for (let item = 0; item < items; item++) {
    const hash = murmur64(itemAddress(item, origin), itemLength(item), 0);
    storeHashes(item, hash, (hash % 255) + 1);
  }
}

/** Reads no more than it must: a longer load might wait for a second cache line. */
function loadAtLeast(address: usize, count: i32): u64 {
  if (count <= 2) return load<u16>(address);
  return count <= 4 ? load<u32>(address) : load<u64>(address);
}

/**
 * Finds the fingerprint in up to 8 bytes, with the usual bit trick for finding a zero byte. The
 * result's lowest set bit is in the first byte that matches.
 */
function matchWord(address: usize, count: i32, fingerprint: u32): u64 {
  const differences = loadAtLeast(address, count) ^ (u64(fingerprint) * EVERY_BYTE);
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

/**
 * Puts items in free slots, in order, until one has both buckets full. Returns how many it placed.
 */
export function byteCuckooPlace(
  flags: i32,
  items: i32,
  address: usize,
  bucketMask: u32,
  bucketSize: i32,
): i32 {
  enterTable(flags, address);
  invariant(beginAdd(items) === items);
  for (let item = 0; item < items; item++)
    setStart(item, byteBucket(hashPart(item, 0), bucketMask, bucketSize));
  for (let item = 0; item < items; item++) {
    fetchAhead(item, items, bucketSize);
    const hash = hashPart(item, 0);
    const fingerprint = hashPart(item, 2);
    let slot = freeSlot(startOf(item), bucketSize);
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

export function byteCuckooLookup(
  flags: i32,
  items: i32,
  address: usize,
  bucketMask: u32,
  bucketSize: i32,
): i32 {
  enterTable(flags, address);
  const active = beginLookup(items);
  for (let slot = 0; slot < active; slot++) {
    const item = activeItem(slot);
    const hash = hashPart(item, 0);
    const fingerprint = hashPart(item, 2);
    const other = hash ^ (fingerprint * OTHER_BUCKET);
    noteBuckets(item, hash & bucketMask, other & bucketMask, 8 * bucketSize, fingerprint);
  }
  return testBuckets(active, bucketSize, 8, false);
}

/**
 * Hashes items for Bloomery's own kind of filter. Part 0 is the bucket in the first layer, part 1
 * chooses among the matching buckets of a larger layer, and part 2 is a 32-bit fingerprint whose
 * low `baseWidth` bits are not all 0.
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
  for (let at = bit; at < bit + u64(4 * width); at += u64(width))
    matches |= i32(slotAt(base, at, width) === fingerprint);
  return matches;
}

export function packedCuckooLookup(
  flags: i32,
  items: i32,
  address: usize,
  buckets: u32,
  width: i32,
  baseBuckets: u32,
  baseWidth: i32,
): i32 {
  enterTable(flags, address);
  const active = beginLookup(items);
  const multiple = buckets / baseBuckets;
  for (let slot = 0; slot < active; slot++) {
    const item = activeItem(slot);
    const first = u64(hashPart(item, 0)) + u64(baseBuckets) * u64(hashPart(item, 1) % multiple);
    const fingerprint = hashPart(item, 2) & (u32.MAX_VALUE >> (32 - width));
    const second = otherBucket(first, fingerprint, buckets, baseWidth);
    noteBuckets(item, first, second, 4 * width, fingerprint);
  }
  return testBuckets(active, 4, width, true);
}
