// WebAssembly has no prefetch, and a processor overlaps only those cache misses that lie within
// about a hundred instructions of each other. So every probe lists its addresses first, and they
// are loaded here, in a loop that does nothing else.

import { ONES } from '../memory-map';
import { SPARE } from './task';

/** Room for two items of 2,048 hashes, the most that a filter has. */
export const MAX_ADDRESSES = 4096;
/** Loads in each turn of the loop. */
const UNROLLED = 8;

/** The list, of 32-bit addresses. */
export const ADDRESSES = SPARE;
/** The byte that was at each. */
export const GATHERED = ADDRESSES + (MAX_ADDRESSES + UNROLLED) * 4;
export const PAST_GATHERED = GATHERED + MAX_ADDRESSES;

export function addressAt(index: i32): usize {
  return load<u32>(index * 4, ADDRESSES);
}

export function setAddress(index: i32, address: usize): void {
  store<u32>(index * 4, address, ADDRESSES);
}

/** Loads a byte from each listed address, which also brings its line into the cache. */
export function gather(count: i32): void {
  // The last turn may run past the list, so what follows must be safe to load.
  v128.store(count * 4, i32x4.splat(ONES), ADDRESSES);
  v128.store(count * 4, i32x4.splat(ONES), ADDRESSES + 16);
  for (let first = 0; first < count; first += UNROLLED) {
    const at = first * 4;
    store<u8>(first, load<u8>(load<u32>(at, ADDRESSES)), GATHERED);
    store<u8>(first, load<u8>(load<u32>(at, ADDRESSES + 4)), GATHERED + 1);
    store<u8>(first, load<u8>(load<u32>(at, ADDRESSES + 8)), GATHERED + 2);
    store<u8>(first, load<u8>(load<u32>(at, ADDRESSES + 12)), GATHERED + 3);
    store<u8>(first, load<u8>(load<u32>(at, ADDRESSES + 16)), GATHERED + 4);
    store<u8>(first, load<u8>(load<u32>(at, ADDRESSES + 20)), GATHERED + 5);
    store<u8>(first, load<u8>(load<u32>(at, ADDRESSES + 24)), GATHERED + 6);
    store<u8>(first, load<u8>(load<u32>(at, ADDRESSES + 28)), GATHERED + 7);
  }
}
