export const MURMUR_M: u64 = 0xc6a4a7935bd1e995;

/** MurmurHash64A (Austin Appleby, public domain). */
export function murmur64(address: usize, length: usize, seed: u64): u64 {
  let hash = seed ^ (u64(length) * MURMUR_M);
  const tail = address + (length & ~7);
  for (let at = address; at < tail; at += 8) {
    let word = load<u64>(at) * MURMUR_M;
    word = (word ^ (word >> 47)) * MURMUR_M;
    hash = (hash ^ word) * MURMUR_M;
  }
  const tailBits = u64(length & 7) << 3;
  if (tailBits !== 0) hash = (hash ^ (load<u64>(tail) & ((u64(1) << tailBits) - 1))) * MURMUR_M;
  hash = (hash ^ (hash >> 47)) * MURMUR_M;
  return hash ^ (hash >> 47);
}
