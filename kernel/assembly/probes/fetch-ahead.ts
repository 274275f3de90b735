// For probes that read a few adjacent bytes for each item: stores where those bytes start, and
// loads them into the cache before they are needed.

import { STARTS_AT } from '../../boundary/memory-map';
import { gather, setAddress } from './gather';

const CACHE_LINE_BYTES: usize = 64;
/** Enough to be worth the wait for the first miss, and few enough to stay in the L1 cache. */
const FETCHED_SLOTS = 128;

export function setStart(slot: i32, address: usize): void {
  store<u32>(slot * 4, address, STARTS_AT);
}

export function startOf(slot: i32): usize {
  return load<u32>(slot * 4, STARTS_AT);
}

/** Call for each of `count` slots in turn. Every so often it loads `length` bytes for each of the next ones. */
export function fetchAhead(first: i32, count: i32, length: i32): void {
  if ((first & (FETCHED_SLOTS - 1)) !== 0) return;
  let listed = 0;
  for (let slot = first, end = min(first + FETCHED_SLOTS, count); slot < end; slot++) {
    const start = startOf(slot);
    const last = start + length - 1;
    setAddress(listed, start);
    // The last byte stays in the list only if it is in another line.
    setAddress(listed + 1, last);
    listed += 1 + i32((start ^ last) >= CACHE_LINE_BYTES);
  }
  gather(listed);
}
