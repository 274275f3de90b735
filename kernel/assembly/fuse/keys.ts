// Sorts the keys that a fuse has collected, and finds the different ones among a piece's.

import { KEY_COUNTS_AT, KEY_COUNTS_BYTES, PAYLOAD, PIECE_AT } from '../../boundary/memory-map';

/** One pass of a radix sort, by the byte at `offset` of each key. */
function sortByByte(from: usize, to: usize, count: i32, offset: usize): void {
  memory.fill(KEY_COUNTS_AT, 0, KEY_COUNTS_BYTES);
  for (let key = 0; key < count; key++) {
    const counter = 4 * usize(load<u8>(from + 8 * key + offset));
    store<i32>(counter, load<i32>(counter, KEY_COUNTS_AT) + 1, KEY_COUNTS_AT);
  }
  for (let counter = 0, earlier = 0; counter < KEY_COUNTS_BYTES; counter += 4) {
    const own = load<i32>(counter, KEY_COUNTS_AT);
    store<i32>(counter, earlier, KEY_COUNTS_AT);
    earlier += own;
  }
  for (let key = 0; key < count; key++) {
    const counter = 4 * usize(load<u8>(from + 8 * key + offset));
    const place = load<i32>(counter, KEY_COUNTS_AT);
    store<u64>(to + 8 * place, load<u64>(from + 8 * key));
    store<i32>(counter, place + 1, KEY_COUNTS_AT);
  }
}

/** Sorts the keys at the payload's start by their high halves, using as much room again after them. */
export function fuseSortKeys(count: i32): void {
  const spare = PAYLOAD + 8 * count;
  for (let offset = 4; offset < 8; offset += 2) {
    sortByByte(PAYLOAD, spare, count, offset);
    sortByByte(spare, PAYLOAD, count, offset + 1);
  }
}

/** Puts the keys at PIECE_AT in a table at the payload's start, which has room. Returns how many were new. */
export function fuseGatherKeys(count: i32, slots: i32, multiplier: u64): i32 {
  let added = 0;
  for (let index = 0; index < count; index++) {
    const key = load<u64>(8 * index, PIECE_AT);
    let slot = i32((((key * multiplier) >> 32) * u64(slots)) >> 32);
    let held = load<u64>(8 * slot, PAYLOAD);
    while (held !== 0 && held !== key) {
      slot = slot + 1 === slots ? 0 : slot + 1;
      held = load<u64>(8 * slot, PAYLOAD);
    }
    store<u64>(8 * slot, key, PAYLOAD);
    added += i32(held === 0);
  }
  return added;
}

/** Moves the keys in some of that table's slots to the end of a list at its start. Returns the list's length. */
export function fuseListKeys(start: i32, end: i32, earlier: i32): i32 {
  let listed = earlier;
  for (let slot = start; slot < end; slot++) {
    const key = load<u64>(8 * slot, PAYLOAD);
    store<u64>(8 * listed, key, PAYLOAD);
    listed += i32(key !== 0);
  }
  return listed;
}
