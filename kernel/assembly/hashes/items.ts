// Where a batch's items and their hashes lie.

import { BOUNDS_AT, HASH_BYTES, HASHES_AT, PAYLOAD } from '../../boundary/memory-map';
import { streamWord } from './arithmetic';

/** The address of an item's bytes. `origin` is the offset, in the items' buffer, of the payload's start. */
export function itemAddress(item: i32, origin: i32): usize {
  return PAYLOAD + load<i32>(item * 8, BOUNDS_AT) - origin;
}

export function itemLength(item: i32): usize {
  return load<i32>(item * 8, BOUNDS_AT + 4) - load<i32>(item * 8, BOUNDS_AT);
}

export function storeFirstHash(item: i32, hash: u64): void {
  store<u64>(item * HASH_BYTES, hash, HASHES_AT);
}

export function storeSecondHash(item: i32, hash: u64): void {
  store<u64>(item * HASH_BYTES, hash, HASHES_AT + 8);
}

export function storeHashes(item: i32, first: u64, second: u64): void {
  storeFirstHash(item, first);
  storeSecondHash(item, second);
}

export function firstHash(item: i32): u64 {
  return load<u64>(item * HASH_BYTES, HASHES_AT);
}

export function secondHash(item: i32): u64 {
  return load<u64>(item * HASH_BYTES, HASHES_AT + 8);
}

/** Word number `index` of the random bits that an item's seeded hash gives. */
export function randomWord(item: i32, index: i32): u64 {
  if (index === 0) return secondHash(item);
  return streamWord(firstHash(item), index);
}
