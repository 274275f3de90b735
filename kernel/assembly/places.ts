// For probes that read a few adjacent bytes for each item: where those are, and fetching them in time.

import { BATCH_ITEMS } from '../memory-map';
import { gather, PAST_GATHERED, setAddress } from './gather';

const CACHE_LINE_BYTES: usize = 64;
/** Enough to be worth the wait for the first miss, and few enough to stay in the L1 cache. */
const FETCHED_PLACES = 128;
const PLACES = PAST_GATHERED;
export const PAST_PLACES = PLACES + BATCH_ITEMS * 4;

export function setPlace(slot: i32, address: usize): void {
  store<u32>(slot * 4, address, PLACES);
}

export function placeAt(slot: i32): usize {
  return load<u32>(slot * 4, PLACES);
}

/** Call for each of `count` slots in turn. Every so often it fetches `length` bytes at the next places. */
export function fetchAhead(first: i32, count: i32, length: i32): void {
  if ((first & (FETCHED_PLACES - 1)) !== 0) return;
  let listed = 0;
  for (let slot = first, end = min(first + FETCHED_PLACES, count); slot < end; slot++) {
    const start = placeAt(slot);
    const last = start + length - 1;
    setAddress(listed, start);
    // The last byte stays in the list only if it is in another line.
    setAddress(listed + 1, last);
    listed += 1 + i32((start ^ last) >= CACHE_LINE_BYTES);
  }
  gather(listed);
}
