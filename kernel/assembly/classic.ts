// The classic layout: probe i of an item is bit (a + i*b) mod bits, the sum wrapping at 2^64.

import { ONES } from '../memory-map';
import { beforeWrite } from './host';
import { MURMUR_M, murmur64 } from './murmur';
import {
  activeItem,
  beginAdd,
  beginLookup,
  endLookup,
  firstHash,
  isFrozen,
  itemAddress,
  itemLength,
  keepAlive,
  markChanged,
  SPARE,
  secondHash,
  segmentAddress,
  segmentLength,
  segmentOffset,
  setActiveItem,
  storeHashes,
} from './task';

/** Probes located at a time. It must hold those of one item, which has at most 1,075. */
const PROBES = 2048;
const ADDRESSES = SPARE + 8;
const MASKS = ADDRESSES + PROBES * 4;

export function classicHash(items: i32, origin: i32): void {
  for (let item = 0; item < items; item++) {
    const address = itemAddress(item, origin);
    const length = itemLength(item);
    const first = inline.always(murmur64(address, length, MURMUR_M));
    storeHashes(item, first, inline.always(murmur64(address, length, first)));
  }
}

function byteAddress(bit: u64, base: usize, offset: u64, length: u64): usize {
  const at = (bit >> 3) - offset;
  return select<usize>(base + usize(at), ONES, at < length);
}

/** Probes in rounds, so misses overlap, and drops an item in the round that rules it out. */
export function classicLookup(bitCount: f64, hashes: i32): void {
  const bits = u64(bitCount);
  const base = segmentAddress();
  const offset = segmentOffset();
  const length = segmentLength();
  let active = beginLookup();
  for (let round = 0; round < hashes && active > 0; round++) {
    let kept = 0;
    for (let slot = 0; slot < active; slot++) {
      const item = activeItem(slot);
      const bit = (firstHash(item) + u64(round) * secondHash(item)) % bits;
      setActiveItem(kept, item);
      kept += (i32(load<u8>(byteAddress(bit, base, offset, length))) >> (i32(bit) & 7)) & 1;
    }
    active = kept;
  }
  endLookup(active);
}

/** Lists every probe of the active items from `first` to `end`, and starts loading them. */
function locate(first: i32, end: i32, bits: u64, hashes: i32): void {
  const base = segmentAddress();
  const offset = segmentOffset();
  const length = segmentLength();
  let probe = 0;
  let touched: u32 = 0;
  for (let slot = first; slot < end; slot++) {
    const item = activeItem(slot);
    let sum = firstHash(item);
    for (let round = 0; round < hashes; round++, probe++) {
      const bit = sum % bits;
      const address = byteAddress(bit, base, offset, length);
      touched += load<u8>(address);
      store<u32>(probe * 4, address, ADDRESSES);
      store<u8>(probe, u8(1) << u8(bit & 7), MASKS);
      sum += secondHash(item);
    }
  }
  keepAlive(touched);
}

/** Sets the located bits in item order, so that a duplicate finds its twin's bits. */
function setLocated(first: i32, end: i32, hashes: i32, frozen: bool): i32 {
  let probe = 0;
  let added = 0;
  for (let slot = first; slot < end; slot++) {
    let fresh = 0;
    for (let round = 0; round < hashes; round++, probe++) {
      const address = load<u32>(probe * 4, ADDRESSES);
      const old = i32(load<u8>(address));
      const missing = i32(load<u8>(probe, MASKS)) & ~old;
      if (frozen && missing !== 0) beforeWrite(address, 1);
      store<u8>(address, old | missing);
      fresh |= missing;
    }
    added += markChanged(activeItem(slot), fresh !== 0);
  }
  return added;
}

export function classicAdd(bitCount: f64, hashes: i32): i32 {
  const active = beginAdd();
  const group = PROBES / hashes;
  let added = 0;
  for (let first = 0; first < active; first += group) {
    const end = min(first + group, active);
    locate(first, end, u64(bitCount), hashes);
    // Two copies of the loop: the usual one holds no call, so it keeps its registers.
    added += isFrozen()
      ? setLocated(first, end, hashes, true)
      : inline.always(setLocated(first, end, hashes, false));
  }
  return added;
}
