// What the layouts that scatter an item's bits share: a list of located bits, and passes over it.
// Locating and loading are separate, because only a very short loop lets the processor keep many
// cache misses in flight.

import { BATCH_ITEMS } from '../memory-map';
import { beforeWrite } from './host';
import {
  activeItem,
  addressOf,
  isFrozen,
  isWholeArray,
  markChanged,
  SPARE,
  segmentAddress,
  setActiveItem,
} from './task';

/** Room for two items of 2,048 hashes, the most that a filter has. */
const MAX_LOCATED = 4096;
/** Bit numbers, of 64 bits each. Items are located in pairs, and the bits of a pair alternate. */
export const LOCATED = SPARE;
/** A byte for each located bit, whose lowest bit is that bit's value. */
const VALUES = LOCATED + MAX_LOCATED * 8;
export const PAST_LOCATED = VALUES + MAX_LOCATED;
/** Bits added at a time: few enough that their cache lines and pages are all still at hand. */
const ADD_GROUP_BITS = 256;
const OVERLAPPING_MISSES = 16;

/**
 * Lookups probe in rounds of 1, 1, 2, 4, ... bits, and drop an item in the round that rules it out.
 * A few items are probed all at once instead: their misses overlap, where rounds would wait in turn.
 */
export function probesInRound(done: i32, hashes: i32, active: i32): i32 {
  return min(
    max(min(max(done, 1), MAX_LOCATED / BATCH_ITEMS), OVERLAPPING_MISSES / active),
    hashes - done,
  );
}

export function itemsInAddGroup(hashes: i32): i32 {
  return max(ADD_GROUP_BITS / hashes, 2) & ~1;
}

function readValue(index: i32, base: usize, isWhole: bool): void {
  const bit = load<u64>(index * 8, LOCATED);
  store<u8>(index, u32(load<u8>(addressOf(bit >> 3, base, isWhole))) >> u32(bit & 7), VALUES);
}

export function readValues(located: i32): void {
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

/** Makes each value tell whether the four-bit counter that starts at its bit is above zero. */
export function testCounters(located: i32): void {
  for (let index = 0; index < located; index++) {
    store<u8>(index, ((load<u8>(index, VALUES) & 15) + 15) >> 4, VALUES);
  }
}

/** Keeps the active items whose `probes` values are all set, and answers how many. */
export function keepPassing(active: i32, probes: i32): i32 {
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

/** In item order, so that a duplicate finds its twin's bits. */
function setBits(first: i32, end: i32, hashes: i32, isPlain: bool): i32 {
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

/** Sets the bits located for the active items from `first` up to `end`. Answers how many were new. */
export function setLocated(first: i32, end: i32, hashes: i32, located: i32): i32 {
  // The values go unused: reading them is what brings their cache lines in.
  readValues(located);
  return isWholeArray() && !isFrozen()
    ? setBits(first, end, hashes, true)
    : setBits(first, end, hashes, false);
}
