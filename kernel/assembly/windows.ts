// What the block layouts share: an item's bits all lie in one window of the array.

import { BATCH_ITEMS, SEGMENT_BYTES } from '../memory-map';
import { scale, streamWord } from './arithmetic';
import { gather, listLines, PAST_GATHERED } from './gather';
import { beforeWrite } from './host';
import { activeItem, addressOf, firstHash, isWholeArray, secondHash, segmentAddress } from './task';

const WINDOWS = PAST_GATHERED;
export const PAST_WINDOWS = WINDOWS + BATCH_ITEMS * 4;

/** Word number `index` of the random bits that choose an item's bits within its window. */
export function randomWord(item: i32, index: i32): u64 {
  if (index === 0) return secondHash(item);
  return streamWord(firstHash(item), index);
}

function listWindows(
  active: i32,
  windows: u64,
  width: i32,
  stride: i32,
  loadedBytes: i32,
  isWhole: bool,
): i32 {
  const base = segmentAddress();
  let listed = 0;
  for (let slot = 0; slot < active; slot++) {
    let start = scale(firstHash(activeItem(slot)), windows) * u64(stride);
    // A window that would straddle two segments ends with the first instead.
    if (!isWhole) start = min(start, (start | u64(SEGMENT_BYTES - 1)) + 1 - u64(width));
    const address = addressOf(start, base, isWhole);
    store<u32>(slot * 4, address, WINDOWS);
    listed = listLines(listed, address, loadedBytes);
  }
  return listed;
}

/** Finds the window of each active item, and brings in the `loadedBytes` that a test reads there. */
export function locateWindows(
  active: i32,
  bits: f64,
  width: i32,
  stride: i32,
  loadedBytes: i32,
): void {
  const windows = (u64(bits) / 8 - u64(width)) / u64(stride) + 1;
  const listed = isWholeArray()
    ? listWindows(active, windows, width, stride, loadedBytes, true)
    : listWindows(active, windows, width, stride, loadedBytes, false);
  gather(listed);
}

export function windowAt(slot: i32): usize {
  return load<u32>(slot * 4, WINDOWS);
}

/** Reports the bytes that a write will change: bit i of `changing` stands for byte `address + i`. */
export function reportWrite(address: usize, changing: i32): void {
  for (let left = changing; left !== 0; left &= left - 1) beforeWrite(address + ctz(left), 1);
}

/** Which bytes of a vector are not zero, a bit for each. */
export function nonZeroBytes(vector: v128): i32 {
  return i8x16.bitmask(i8x16.ne(vector, i8x16.splat(0)));
}
