// block32 and block64: an item's bits lie in one word.

import { fetchAhead, placeAt } from './places';
import {
  activeItem,
  beginAdd,
  beginLookup,
  endLookup,
  isFrozen,
  markChanged,
  setActiveItem,
} from './task';
import { locateWindows, nonZeroBytes, randomWord, reportWrite } from './windows';

const LOADED_BYTES = 8;
/** Each bit takes six bits of a random word. */
const BITS_PER_WORD = 10;

/** The item's bits that its window lacks. A 32-bit block is the low half of a 64-bit load. */
function missingBits(slot: i32, hashes: i32, width: i32): u64 {
  let mask: u64 = 0;
  for (let word = 0; word * BITS_PER_WORD < hashes; word++) {
    let random = randomWord(activeItem(slot), word);
    for (let left = min(hashes - word * BITS_PER_WORD, BITS_PER_WORD); left > 0; left--) {
      mask |= u64(1) << (random & u64(8 * width - 1));
      random >>= 6;
    }
  }
  return mask & ~load<u64>(placeAt(slot));
}

export function blockLookup(bits: f64, hashes: i32, stride: i32, width: i32): i32 {
  const active = beginLookup();
  locateWindows(active, bits, width, stride);
  let kept = 0;
  for (let slot = 0; slot < active; slot++) {
    fetchAhead(slot, active, LOADED_BYTES);
    const passes = missingBits(slot, hashes, width) === 0;
    setActiveItem(kept, activeItem(slot));
    kept += i32(passes);
  }
  return endLookup(kept);
}

export function blockAdd(bits: f64, hashes: i32, stride: i32, width: i32): i32 {
  const active = beginAdd();
  locateWindows(active, bits, width, stride);
  let added = 0;
  for (let slot = 0; slot < active; slot++) {
    fetchAhead(slot, active, LOADED_BYTES);
    const missing = missingBits(slot, hashes, width);
    if (isFrozen()) reportWrite(placeAt(slot), nonZeroBytes(i64x2(missing, 0)));
    store<u64>(placeAt(slot), load<u64>(placeAt(slot)) | missing);
    added += markChanged(activeItem(slot), missing !== 0);
  }
  return added;
}
