// For the layouts that scatter an item's bits: a list of bit numbers, and the passes over it.
// Items are listed in pairs, and the bits of a pair alternate.

import {
  ADDRESSES_AT,
  BATCH_ITEMS,
  BIT_MASKS_AT,
  BIT_NUMBERS_AT,
  GATHERED_AT,
  MAX_ADDRESSES,
} from '../../boundary/memory-map';
import { activeItem, markChanged, setActiveItem } from './active-list';
import { addressAt, gather, setAddress } from './gather';
import { beforeWrite } from './host';
import { addressOf, isFrozen, isWholeArray, segmentAddress } from './task';

/** Bits added at a time: few enough that their cache lines and pages all stay cached. */
const ADD_GROUP_BITS = 256;
const OVERLAPPING_MISSES = 16;

/**
 * Lookups probe in rounds of 1, 1, 2, 4, ... bits, and drop an item in the round that rules it out.
 * With only a few items, a round probes more bits, so that their cache misses overlap.
 */
export function probesInRound(done: i32, hashes: i32, active: i32): i32 {
  return min(
    max(min(max(done, 1), MAX_ADDRESSES / BATCH_ITEMS), OVERLAPPING_MISSES / active),
    hashes - done,
  );
}

export function itemsInAddGroup(hashes: i32): i32 {
  return max(ADD_GROUP_BITS / hashes, 2) & ~1;
}

function lowHalves(a: v128, b: v128): v128 {
  return i32x4.shuffle(a, b, 0, 2, 4, 6);
}

/** Stores the addresses of four listed bits, and returns each bit's position within its byte. */
function splitFour(index: i32, base: v128): v128 {
  const a = v128.load(index * 8, BIT_NUMBERS_AT);
  const b = v128.load(index * 8, BIT_NUMBERS_AT + 16);
  const offsets = lowHalves(i64x2.shr_u(a, 3), i64x2.shr_u(b, 3));
  v128.store(index * 4, i32x4.add(offsets, base), ADDRESSES_AT);
  return v128.and(lowHalves(a, b), i32x4.splat(7));
}

function splitEight(index: i32, base: v128): v128 {
  return i16x8.narrow_i32x4_u(splitFour(index, base), splitFour(index + 4, base));
}

/** Turns each listed bit into an address, and the mask of the cell that starts there. */
function split(listed: i32, cellBits: i32): void {
  let base = segmentAddress();
  if (!isWholeArray()) {
    // Only one segment is here, so bits are renumbered from the start of this memory.
    for (let index = 0; index < listed; index++) {
      const bit = load<u64>(index * 8, BIT_NUMBERS_AT);
      store<u64>(
        index * 8,
        (u64(addressOf(bit >> 3, base, false)) << 3) | (bit & 7),
        BIT_NUMBERS_AT,
      );
    }
    base = 0;
  }
  const bases = i32x4.splat(i32(base));
  const masks = i64x2.splat(cellBits === 4 ? 0x000000f00000000f : 0x8040201008040201);
  for (let index = 0; index < listed; index += 16) {
    const places = i8x16.narrow_i16x8_u(splitEight(index, bases), splitEight(index + 8, bases));
    v128.store(index, i8x16.swizzle(masks, places), BIT_MASKS_AT);
  }
}

/** Tests whether each listed cell is above zero. */
export function testListed(listed: i32, cellBits: i32): void {
  split(listed, cellBits);
  gather(listed);
  for (let index = 0; index < listed; index += 16) {
    const cells = v128.and(v128.load(index, GATHERED_AT), v128.load(index, BIT_MASKS_AT));
    v128.store(index, i8x16.min_u(cells, i8x16.splat(1)), BIT_MASKS_AT);
  }
}

/** Keeps the active items whose `probes` cells all passed, and returns how many. */
export function keepPassing(active: i32, probes: i32): i32 {
  let kept = 0;
  let index = 0;
  for (let slot = 0; slot < active; slot += 2) {
    let passed: u32 = slot + 1 < active ? 0x0101 : 0x0001;
    for (const stop = index + 2 * probes; index < stop; index += 2)
      passed &= load<u16>(index, BIT_MASKS_AT);
    const right = activeItem(slot + 1);
    setActiveItem(kept, activeItem(slot));
    kept += passed & 1;
    setActiveItem(kept, right);
    kept += passed >> 8;
  }
  return kept;
}

/** Sets a listed bit. Returns its mask if it was not set before, and otherwise 0. */
function setBit(index: i32, reports: bool): i32 {
  const address = addressAt(index);
  const old = i32(load<u8>(address));
  const set = old | load<u8>(index, BIT_MASKS_AT);
  if (reports && set !== old) beforeWrite(address, 1);
  store<u8>(address, set);
  return set ^ old;
}

/** Works in item order, so that an item repeated in the batch finds its bits already set. */
function setBits(first: i32, end: i32, hashes: i32, reports: bool): i32 {
  let added = 0;
  for (let slot = 0; slot < end - first; slot++) {
    let fresh = 0;
    let index = (slot & ~1) * hashes + (slot & 1);
    for (const stop = index + 2 * hashes; index < stop; index += 2) fresh |= setBit(index, reports);
    added += markChanged(activeItem(first + slot), fresh !== 0);
  }
  return added;
}

/**
 * Sets the bits listed for the active items from `first` up to `end`. Returns how many items were
 * new.
 */
export function setListed(first: i32, end: i32, hashes: i32, listed: i32): i32 {
  split(listed, 1);
  gather(listed);
  return isFrozen() ? setBits(first, end, hashes, true) : setBits(first, end, hashes, false);
}

/** Stores one bit's address and mask directly. Used in place of `split` when there is one item. */
export function listBit(index: i32, bit: u64): void {
  setAddress(index, addressOf(bit >> 3, segmentAddress(), isWholeArray()));
  store<u8>(index, u8(1) << u8(bit & 7), BIT_MASKS_AT);
}

/**
 * Tests a lone item's listed bits, sets the missing ones if `sets`, and returns whether any were
 * missing.
 */
export function visitLoneItem(count: i32, sets: bool): bool {
  gather(count);
  let missing = 0;
  for (let index = 0; index < count; index++)
    missing |= sets
      ? setBit(index, isFrozen())
      : i32(load<u8>(index, BIT_MASKS_AT) & ~load<u8>(index, GATHERED_AT));
  return missing !== 0;
}
