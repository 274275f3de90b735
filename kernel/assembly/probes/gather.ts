// WebAssembly has no prefetch, and a processor overlaps only those cache misses that lie within
// about a hundred instructions of each other. So every probe lists its addresses first, and they
// are loaded here, in a loop that does nothing else.

import { ADDRESSES_AT, GATHERED_AT, MAX_ADDRESSES, ONES_AT } from '../../boundary/memory-map';
import { invariant } from './task';

/** How many loads each iteration of the loop does. */
const UNROLLED = 8;

export function addressAt(index: i32): usize {
  return load<u32>(index * 4, ADDRESSES_AT);
}

export function setAddress(index: i32, address: usize): void {
  store<u32>(index * 4, address, ADDRESSES_AT);
}

/** Loads a byte from each listed address, which also brings its line into the cache. */
export function gather(count: i32): void {
  invariant(count <= MAX_ADDRESSES);
  // The last iteration may run past the list, so what follows must be safe to load.
  v128.store(count * 4, i32x4.splat(ONES_AT), ADDRESSES_AT);
  v128.store(count * 4, i32x4.splat(ONES_AT), ADDRESSES_AT + 16);
  for (let first = 0; first < count; first += UNROLLED) {
    const at = first * 4;
    store<u8>(first, load<u8>(load<u32>(at, ADDRESSES_AT)), GATHERED_AT);
    store<u8>(first, load<u8>(load<u32>(at, ADDRESSES_AT + 4)), GATHERED_AT + 1);
    store<u8>(first, load<u8>(load<u32>(at, ADDRESSES_AT + 8)), GATHERED_AT + 2);
    store<u8>(first, load<u8>(load<u32>(at, ADDRESSES_AT + 12)), GATHERED_AT + 3);
    store<u8>(first, load<u8>(load<u32>(at, ADDRESSES_AT + 16)), GATHERED_AT + 4);
    store<u8>(first, load<u8>(load<u32>(at, ADDRESSES_AT + 20)), GATHERED_AT + 5);
    store<u8>(first, load<u8>(load<u32>(at, ADDRESSES_AT + 24)), GATHERED_AT + 6);
    store<u8>(first, load<u8>(load<u32>(at, ADDRESSES_AT + 28)), GATHERED_AT + 7);
  }
}
