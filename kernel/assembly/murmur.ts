import { streamWord } from './arithmetic';
import { firstHash, itemAddress, itemLength, storeHashes } from './task';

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

/** RedisBloom's two hashes: the first seeds the second. In two loops, so that items overlap. */
export function redisBloomHash(items: i32, origin: i32): void {
  for (let item = 0; item < items; item++)
    storeHashes(item, murmur64(itemAddress(item, origin), itemLength(item), MURMUR_M), 0);
  for (let item = 0; item < items; item++) {
    const first = firstHash(item);
    storeHashes(item, first, murmur64(itemAddress(item, origin), itemLength(item), first));
  }
}

/** The hash of Bloomery's own layouts, and the first word of its stream. */
export function seededHash(items: i32, origin: i32, seed: u64): void {
  // Murmur only XORs its seed in, so near seeds would hash near items alike.
  const mixedSeed = streamWord(seed, 0);
  for (let item = 0; item < items; item++) {
    const hash = murmur64(itemAddress(item, origin), itemLength(item), mixedSeed);
    storeHashes(item, hash, streamWord(hash, 0));
  }
}
