// What the block layouts share: an item's bits all lie in one window of the array.

import { SEGMENT_BYTES } from '../memory-map';
import { scale, streamWord } from './arithmetic';
import { beforeWrite } from './host';
import { setPlace } from './places';
import { activeItem, addressOf, firstHash, isWholeArray, secondHash, segmentAddress } from './task';

/** Word number `index` of the random bits that choose an item's bits within its window. */
export function randomWord(item: i32, index: i32): u64 {
  if (index === 0) return secondHash(item);
  return streamWord(firstHash(item), index);
}

function placeWindows(active: i32, windows: u64, width: i32, stride: i32, isWhole: bool): void {
  const base = segmentAddress();
  for (let slot = 0; slot < active; slot++) {
    let start = scale(firstHash(activeItem(slot)), windows) * u64(stride);
    // A window that would straddle two segments ends with the first instead.
    if (!isWhole) start = min(start, (start | u64(SEGMENT_BYTES - 1)) + 1 - u64(width));
    setPlace(slot, addressOf(start, base, isWhole));
  }
}

/** Makes each active item's window its place. */
export function locateWindows(active: i32, bits: f64, width: i32, stride: i32): void {
  const windows = (u64(bits) / 8 - u64(width)) / u64(stride) + 1;
  if (isWholeArray()) placeWindows(active, windows, width, stride, true);
  else placeWindows(active, windows, width, stride, false);
}

/** Reports the bytes that a write will change: bit i of `changing` stands for byte `address + i`. */
export function reportWrite(address: usize, changing: i32): void {
  for (let left = changing; left !== 0; left &= left - 1) beforeWrite(address + ctz(left), 1);
}

/** Which bytes of a vector are not zero, a bit for each. */
export function nonZeroBytes(vector: v128): i32 {
  return i8x16.bitmask(i8x16.ne(vector, i8x16.splat(0)));
}
