import { streamWord } from './arithmetic';
import { firstHash, itemAddress, itemLength, storeFirstHash, storeSecondHash } from './items';

const MURMUR_M: u64 = 0xc6a4a7935bd1e995;

function mixWord(word: u64): u64 {
  const product = word * MURMUR_M;
  return (product ^ (product >> 47)) * MURMUR_M;
}

/** MurmurHash64A (Austin Appleby, public domain). */
export function murmur64(address: usize, length: usize, seed: u64): u64 {
  let hash = seed ^ (u64(length) * MURMUR_M);
  const tail = address + (length & ~7);
  for (let at = address; at < tail; at += 8) hash = (hash ^ mixWord(load<u64>(at))) * MURMUR_M;
  const tailBits = u64(length & 7) << 3;
  if (tailBits !== 0) hash = (hash ^ (load<u64>(tail) & ((u64(1) << tailBits) - 1))) * MURMUR_M;
  hash = (hash ^ (hash >> 47)) * MURMUR_M;
  return hash ^ (hash >> 47);
}

/**
 * Computes only the first hashes. With the second ones in a separate loop, each item's chain of
 * dependent multiplications is shorter, so the processor overlaps more items.
 */
function hashAll(items: i32, origin: i32, seed: u64): void {
  for (let item = 0; item < items; item++)
    storeFirstHash(item, murmur64(itemAddress(item, origin), itemLength(item), seed));
}

/** RedisBloom's two hashes: the first seeds the second. */
export function redisBloomHash(items: i32, origin: i32): void {
  hashAll(items, origin, MURMUR_M);
  for (let item = 0; item < items; item++)
    storeSecondHash(item, murmur64(itemAddress(item, origin), itemLength(item), firstHash(item)));
}

/** The hash of Bloomery's own layouts, and the first word of its stream. */
export function seededHash(items: i32, origin: i32, seed: u64): void {
  // Murmur only XORs its seed in, so similar seeds would give similar items the same hash.
  hashAll(items, origin, streamWord(seed, 0));
  for (let item = 0; item < items; item++) storeSecondHash(item, streamWord(firstHash(item), 0));
}
