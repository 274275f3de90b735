// Probe i of an item is bit (a + i*b) mod bits, the sum wrapping first: at 2^64 for RedisBloom and
// Firestore, and at 2^63 for Guava. Its hashes come shifted left by one, so all sums wrap alike.

import { ADDS } from '../../boundary/codes';
import { BIT_NUMBERS_AT, HASH_BYTES, HASHES_AT, WALKS_AT } from '../../boundary/memory-map';
import { reciprocalOf, remainder } from '../hashes/arithmetic';
import { firstHash, secondHash } from '../hashes/items';
import { activeItem, beginAdd, beginLookup, endLookup, markChanged } from './active-list';
import {
  itemsInAddGroup,
  keepPassing,
  listBit,
  probesInRound,
  setListed,
  testListed,
  visitLoneItem,
} from './bit-list';
import { enterTask } from './task';

/**
 * A lookup of a single item tries this many bits first. They rule out three in four absent items,
 * or more.
 */
const EARLY_PROBES = 2;

/**
 * A walk is an item's progress through its probes: its current bit, and the step to the next. As it
 * advances, the item's first hash is overwritten with the running sum.
 */
function startWalks(active: i32, bits: u64, reciprocal: u64, shift: i32): void {
  for (let slot = 0; slot < active; slot++) {
    const item = activeItem(slot);
    const bit = remainder(firstHash(item) >> shift, bits, reciprocal);
    store<u64>(item * 16, bit, WALKS_AT);
    store<u64>(slot * 8, bit, BIT_NUMBERS_AT);
  }
}

function findSteps(active: i32, bits: u64, reciprocal: u64, shift: i32): void {
  for (let slot = 0; slot < active; slot++) {
    const item = activeItem(slot);
    store<u64>(item * 16, remainder(secondHash(item) >> shift, bits, reciprocal), WALKS_AT + 8);
  }
}

/**
 * What to subtract from the bit number when the sum wraps: 2^64 or 2^63 mod bits, as a number from
 * 1 to bits.
 */
function wrapOf(bits: u64, reciprocal: u64, shift: i32): u64 {
  return remainder(u64.MAX_VALUE >> shift, bits, reciprocal) + 1;
}

function lowLanes(a: v128, b: v128): v128 {
  return i64x2.shuffle(a, b, 0, 2);
}

function highLanes(a: v128, b: v128): v128 {
  return i64x2.shuffle(a, b, 1, 3);
}

/** Maps each lane from the range (-modulus, modulus) to [0, modulus). */
function wrapAround(value: v128, modulus: v128): v128 {
  return i64x2.add(value, v128.and(modulus, i64x2.gt_s(i64x2.splat(0), value)));
}

/**
 * Lists the next bits of the active items from `first` up to `end`, and returns how many. It needs
 * no modulo: each bit is the previous one plus b mod bits, minus `wrapBits` if the sum wrapped.
 * With `lag`, the list starts at each walk's current bit and the walk stays there. Without it, the
 * list starts at the next bit and the walk advances.
 */
function listBits(first: i32, end: i32, probes: i32, lag: bool, bits: u64, wrapBits: u64): i32 {
  const modulus = i64x2.splat(bits);
  const wrap = i64x2.splat(wrapBits);
  // There is no unsigned comparison of lanes, so sums carry a flipped top bit.
  const topBit = i64x2.splat(i64.MIN_VALUE);
  let listed = 0;
  for (let slot = first; slot < end; slot += 2) {
    const left = activeItem(slot) * HASH_BYTES;
    const right = activeItem(min(slot + 1, end - 1)) * HASH_BYTES;
    const second = highLanes(v128.load(left, HASHES_AT), v128.load(right, HASHES_AT));
    const step = highLanes(v128.load(left, WALKS_AT), v128.load(right, WALKS_AT));
    const stepBack = i64x2.sub(step, modulus);
    const ifWrapped = v128.xor(
      stepBack,
      i64x2.sub(wrapAround(i64x2.sub(step, wrap), modulus), modulus),
    );
    let sum = v128.xor(lowLanes(v128.load(left, HASHES_AT), v128.load(right, HASHES_AT)), topBit);
    let bit = lowLanes(v128.load(left, WALKS_AT), v128.load(right, WALKS_AT));
    for (const stop = listed + 2 * probes; listed < stop; listed += 2) {
      if (lag) v128.store(listed * 8, bit, BIT_NUMBERS_AT);
      const nextSum = i64x2.add(sum, second);
      const move = v128.xor(stepBack, v128.and(ifWrapped, i64x2.gt_s(sum, nextSum)));
      bit = wrapAround(i64x2.add(bit, move), modulus);
      sum = nextSum;
      if (!lag) v128.store(listed * 8, bit, BIT_NUMBERS_AT);
    }
    if (lag) continue;
    sum = v128.xor(sum, topBit);
    v128.store64_lane(left, sum, 0, HASHES_AT);
    v128.store64_lane(right, sum, 1, HASHES_AT);
    v128.store64_lane(left, bit, 0, WALKS_AT);
    v128.store64_lane(right, bit, 1, WALKS_AT);
  }
  return listed;
}

/** Lists bits `first` up to `end` of the only active item. For one item, `listBits` is slower. */
function listLoneItem(first: i32, end: i32, bits: u64, reciprocal: u64, shift: i32): i32 {
  const item = activeItem(0);
  for (let probe = first; probe < end; probe++) {
    const sum = firstHash(item) + u64(probe) * secondHash(item);
    listBit(probe - first, remainder(sum >> shift, bits, reciprocal));
  }
  return end - first;
}

function lookUp(items: i32, bits: u64, hashes: i32, shift: i32): i32 {
  const reciprocal = reciprocalOf(bits);
  let active = beginLookup(items);
  if (active === 0) return 0;
  if (active === 1) {
    const early = min(hashes, EARLY_PROBES);
    const passes =
      !visitLoneItem(listLoneItem(0, early, bits, reciprocal, shift), false) &&
      !visitLoneItem(listLoneItem(early, hashes, bits, reciprocal, shift), false);
    return endLookup(i32(passes));
  }
  const wrap = wrapOf(bits, reciprocal, shift);
  startWalks(active, bits, reciprocal, shift);
  testListed(active, 1);
  active = keepPassing(active, 1);
  findSteps(active, bits, reciprocal, shift);
  for (let done = 1; done < hashes && active > 0; ) {
    const probes = probesInRound(done, hashes, active);
    testListed(listBits(0, active, probes, false, bits, wrap), 1);
    active = keepPassing(active, probes);
    done += probes;
  }
  return endLookup(active);
}

function add(items: i32, bits: u64, hashes: i32, shift: i32): i32 {
  const reciprocal = reciprocalOf(bits);
  const active = beginAdd(items);
  if (active === 1) {
    const isNew = visitLoneItem(listLoneItem(0, hashes, bits, reciprocal, shift), true);
    return markChanged(activeItem(0), isNew);
  }
  const wrap = wrapOf(bits, reciprocal, shift);
  const group = itemsInAddGroup(hashes);
  startWalks(active, bits, reciprocal, shift);
  findSteps(active, bits, reciprocal, shift);
  let added = 0;
  for (let first = 0; first < active; first += group) {
    const end = min(first + group, active);
    added += setListed(first, end, hashes, listBits(first, end, hashes, true, bits, wrap));
  }
  return added;
}

/** `shift` is how far the hashes were shifted left. */
export function probeByDoubleHashing(
  flags: i32,
  items: i32,
  address: usize,
  segment: i32,
  bits: f64,
  hashes: i32,
  shift: i32,
): i32 {
  enterTask(flags, address, segment);
  return flags & ADDS
    ? add(items, u64(bits), hashes, shift)
    : lookUp(items, u64(bits), hashes, shift);
}
