// The classic layout: probe i of an item is bit (a + i*b) mod bits, the sum wrapping at 2^64.
//
// Locating bits and loading them are separate passes, because only a very short loop lets the
// processor keep many cache misses in flight.

import { BATCH_ITEMS, HASH_BYTES, HASHES } from '../memory-map';
import { reciprocalOf, remainder } from './arithmetic';
import { beforeWrite } from './host';
import { MURMUR_M, murmur64 } from './murmur';
import {
  activeItem,
  addressOf,
  beginAdd,
  beginLookup,
  endLookup,
  firstHash,
  isFrozen,
  isWholeArray,
  itemAddress,
  itemLength,
  markChanged,
  SPARE,
  secondHash,
  segmentAddress,
  setActiveItem,
  storeHashes,
} from './task';

/** For each item, its next probe's bit and b mod bits. Its first hash becomes the running sum. */
const WALKS = SPARE;
/** A byte for each located bit, whose lowest bit is that bit's value. */
const VALUES = WALKS + BATCH_ITEMS * 16;
/** Room for two items of 2,048 hashes, the most that a filter has. */
const MAX_LOCATED = 4096;
/** Located bits. Items are located in pairs, so those of a pair alternate. */
const LOCATED = VALUES + MAX_LOCATED;
/** Bits added at a time: few enough that their cache lines and pages are all still at hand. */
const ADD_GROUP_BITS = 256;
const MAX_ROUND_PROBES = MAX_LOCATED / BATCH_ITEMS;

export function classicHash(items: i32, origin: i32, seed: u64): void {
  for (let item = 0; item < items; item++) {
    const address = itemAddress(item, origin);
    const length = itemLength(item);
    const first = murmur64(address, length, MURMUR_M ^ seed);
    storeHashes(item, first, murmur64(address, length, first));
  }
}

function startWalks(active: i32, bits: u64, reciprocal: u64): void {
  for (let slot = 0; slot < active; slot++) {
    const item = activeItem(slot);
    const bit = remainder(firstHash(item), bits, reciprocal);
    store<u64>(item * 16, bit, WALKS);
    store<u64>(slot * 8, bit, LOCATED);
  }
}

function findSteps(active: i32, bits: u64, reciprocal: u64): void {
  for (let slot = 0; slot < active; slot++) {
    const item = activeItem(slot);
    store<u64>(item * 16, remainder(secondHash(item), bits, reciprocal), WALKS + 8);
  }
}

function lowLanes(a: v128, b: v128): v128 {
  return i64x2.shuffle(a, b, 0, 2);
}

function highLanes(a: v128, b: v128): v128 {
  return i64x2.shuffle(a, b, 1, 3);
}

/** Each lane, which is above -modulus and below modulus, brought into 0 up to modulus. */
function wrapAround(value: v128, modulus: v128): v128 {
  return i64x2.add(value, v128.and(modulus, i64x2.gt_s(i64x2.splat(0), value)));
}

/**
 * Lists the next bits of the active items from `first` up to `end`, and answers how many. There
 * is no modulo here: each bit is the last plus b mod bits, less 2^64 mod bits if the sum wrapped.
 * With `lag` the list starts at each walk's own bit; without, it starts after it and the walk moves on.
 */
function locate(first: i32, end: i32, probes: i32, lag: bool, bits: u64, reciprocal: u64): i32 {
  const modulus = i64x2.splat(bits);
  const wrap = i64x2.splat(remainder(u64.MAX_VALUE, bits, reciprocal) + 1);
  // There is no unsigned comparison of lanes, so sums carry a flipped top bit.
  const topBit = i64x2.splat(i64.MIN_VALUE);
  let located = 0;
  for (let slot = first; slot < end; slot += 2) {
    const left = activeItem(slot) * HASH_BYTES;
    const right = activeItem(min(slot + 1, end - 1)) * HASH_BYTES;
    const second = highLanes(v128.load(left, HASHES), v128.load(right, HASHES));
    const step = highLanes(v128.load(left, WALKS), v128.load(right, WALKS));
    const stepBack = i64x2.sub(step, modulus);
    const ifWrapped = v128.xor(
      stepBack,
      i64x2.sub(wrapAround(i64x2.sub(step, wrap), modulus), modulus),
    );
    let sum = v128.xor(lowLanes(v128.load(left, HASHES), v128.load(right, HASHES)), topBit);
    let bit = lowLanes(v128.load(left, WALKS), v128.load(right, WALKS));
    for (const stop = located + 2 * probes; located < stop; located += 2) {
      if (lag) v128.store(located * 8, bit, LOCATED);
      const nextSum = i64x2.add(sum, second);
      const move = v128.xor(stepBack, v128.and(ifWrapped, i64x2.gt_s(sum, nextSum)));
      bit = wrapAround(i64x2.add(bit, move), modulus);
      sum = nextSum;
      if (!lag) v128.store(located * 8, bit, LOCATED);
    }
    if (lag) continue;
    sum = v128.xor(sum, topBit);
    v128.store64_lane(left, sum, 0, HASHES);
    v128.store64_lane(right, sum, 1, HASHES);
    v128.store64_lane(left, bit, 0, WALKS);
    v128.store64_lane(right, bit, 1, WALKS);
  }
  return located;
}

function readValue(index: i32, base: usize, isWhole: bool): void {
  const bit = load<u64>(index * 8, LOCATED);
  store<u8>(index, u32(load<u8>(addressOf(bit >> 3, base, isWhole))) >> u32(bit & 7), VALUES);
}

function readValues(located: i32): void {
  const base = segmentAddress();
  if (!isWholeArray()) {
    for (let index = 0; index < located; index++) readValue(index, base, false);
    return;
  }
  let index = located & 1;
  readValue(0, base, true);
  for (; index < located; index += 2) {
    readValue(index, base, true);
    readValue(index + 1, base, true);
  }
}

/** Keeps the active items whose `probes` values are all set, and answers how many. */
function keepPassing(active: i32, probes: i32): i32 {
  let kept = 0;
  let index = 0;
  for (let slot = 0; slot < active; slot += 2) {
    let passed: u32 = slot + 1 < active ? 0x0101 : 0x0001;
    for (const stop = index + 2 * probes; index < stop; index += 2)
      passed &= load<u16>(index, VALUES);
    const right = activeItem(slot + 1);
    setActiveItem(kept, activeItem(slot));
    kept += passed & 1;
    setActiveItem(kept, right);
    kept += passed >> 8;
  }
  return kept;
}

/** Probes in rounds of 1, 1, 2, 4, ... bits, and drops an item in the round that rules it out. */
export function classicLookup(bitCount: f64, hashes: i32): void {
  const bits = u64(bitCount);
  const reciprocal = reciprocalOf(bits);
  let active = beginLookup();
  if (active === 0) return;
  startWalks(active, bits, reciprocal);
  readValues(active);
  active = keepPassing(active, 1);
  findSteps(active, bits, reciprocal);
  for (let done = 1; done < hashes && active > 0; ) {
    const probes = min(min(done, MAX_ROUND_PROBES), hashes - done);
    readValues(locate(0, active, probes, false, bits, reciprocal));
    active = keepPassing(active, probes);
    done += probes;
  }
  endLookup(active);
}

/** In item order, so that a duplicate finds its twin's bits. */
function setLocated(first: i32, end: i32, hashes: i32, isPlain: bool): i32 {
  const base = segmentAddress();
  let added = 0;
  for (let slot = 0; slot < end - first; slot++) {
    let fresh = 0;
    let index = (slot & ~1) * hashes + (slot & 1);
    for (const stop = index + 2 * hashes; index < stop; index += 2) {
      const bit = load<u64>(index * 8, LOCATED);
      const address = addressOf(bit >> 3, base, isPlain);
      const old = i32(load<u8>(address));
      const set = old | (1 << i32(bit & 7));
      if (!isPlain && set !== old && isFrozen()) beforeWrite(address, 1);
      store<u8>(address, set);
      fresh |= set ^ old;
    }
    added += markChanged(activeItem(first + slot), fresh !== 0);
  }
  return added;
}

export function classicAdd(bitCount: f64, hashes: i32): i32 {
  const bits = u64(bitCount);
  const reciprocal = reciprocalOf(bits);
  const active = beginAdd();
  const group = max(ADD_GROUP_BITS / hashes, 2) & ~1;
  const isPlain = isWholeArray() && !isFrozen();
  startWalks(active, bits, reciprocal);
  findSteps(active, bits, reciprocal);
  let added = 0;
  for (let first = 0; first < active; first += group) {
    const end = min(first + group, active);
    // The values go unused: reading them is what brings their cache lines in.
    readValues(locate(first, end, hashes, true, bits, reciprocal));
    added += isPlain ? setLocated(first, end, hashes, true) : setLocated(first, end, hashes, false);
  }
  return added;
}
