// The layouts of other systems, which all probe by double hashing.

import { probeByDoubleHashing } from '../probes/double-hashing';

/** RedisBloom's and Firestore's sums wrap at 2^64. */
export function doubleHashed64(
  flags: i32,
  items: i32,
  address: usize,
  segment: i32,
  bits: f64,
  hashes: i32,
  _stride: i32,
): i32 {
  return probeByDoubleHashing(flags, items, address, segment, bits, hashes, 0);
}

/** Guava's sums wrap at 2^63. */
export function doubleHashed63(
  flags: i32,
  items: i32,
  address: usize,
  segment: i32,
  bits: f64,
  hashes: i32,
  _stride: i32,
): i32 {
  return probeByDoubleHashing(flags, items, address, segment, bits, hashes, 1);
}
