// MurmurHash3_x64_128 (Austin Appleby, public domain) with seed 0, which Guava's filters hash with.

import { itemAddress, itemLength, storeHashes } from './items';

const C1: u64 = 0x87c37b91114253d5;
const C2: u64 = 0x4cf5ad432745937f;

function mixFirst(word: u64): u64 {
  return rotl<u64>(word * C1, 31) * C2;
}

function mixSecond(word: u64): u64 {
  return rotl<u64>(word * C2, 33) * C1;
}

function finish(value: u64): u64 {
  let hash = (value ^ (value >> 33)) * 0xff51afd7ed558ccd;
  hash = (hash ^ (hash >> 33)) * 0xc4ceb9fe1a85ec53;
  return hash ^ (hash >> 33);
}

/** The word at `address`, with only its first `count` bytes. */
function partialWord(address: usize, count: i32): u64 {
  if (count <= 0) return 0;
  return load<u64>(address) & (u64.MAX_VALUE >> (64 - 8 * min(count, 8)));
}

/** Stores both halves shifted left by one, since Guava drops the top bit of their sums. */
export function guavaHash(items: i32, origin: i32): void {
  for (let item = 0; item < items; item++) {
    const length = itemLength(item);
    const tail = itemAddress(item, origin) + (length & ~15);
    let first: u64 = 0;
    let second: u64 = 0;
    for (let at = itemAddress(item, origin); at < tail; at += 16) {
      first = (rotl<u64>(first ^ mixFirst(load<u64>(at)), 27) + second) * 5 + 0x52dce729;
      second = (rotl<u64>(second ^ mixSecond(load<u64>(at, 8)), 31) + first) * 5 + 0x38495ab5;
    }
    first ^= mixFirst(partialWord(tail, i32(length & 15))) ^ u64(length);
    second ^= mixSecond(partialWord(tail + 8, i32(length & 15) - 8)) ^ u64(length);
    first += second;
    second = finish(second + first);
    first = finish(first) + second;
    storeHashes(item, first << 1, (first + second) << 1);
  }
}
