// Looks up and adds items that each have a RedisBloom filter of their own in this memory, so that
// their cache misses overlap. No array may be frozen. It sets the bits of layouts/double-hashed.ts.

import { ADDS, CHANGED, PRESENT } from '../boundary/codes';
import { BIT_MASKS_AT, MARKS_AT, TARGETS_AT } from '../boundary/memory-map';
import { reciprocalOf, remainder } from './hashes/arithmetic';
import { firstHash, secondHash } from './hashes/items';
import { addressAt, gather, setAddress } from './probes/gather';

function target(item: i32, field: i32): u32 {
  return load<u32>(item * 16 + field * 4, TARGETS_AT);
}

export function doubleHashedAcross(items: i32): void {
  let listed = 0;
  for (let item = 0; item < items; item++) {
    const address = target(item, 0);
    const bits = u64(target(item, 1));
    const reciprocal = reciprocalOf(bits);
    let sum = firstHash(item);
    for (const end = listed + i32(target(item, 2)); listed < end; listed++) {
      const bit = u32(remainder(sum, bits, reciprocal));
      setAddress(listed, address + (bit >> 3));
      store<u8>(listed, u8(1) << u8(bit & 7), BIT_MASKS_AT);
      sum += secondHash(item);
    }
  }
  gather(listed);

  // In order, so that an item sees the adds before it.
  let index = 0;
  for (let item = 0; item < items; item++) {
    const adds = target(item, 3) === ADDS;
    let missing = 0;
    for (const end = index + i32(target(item, 2)); index < end; index++) {
      const old = i32(load<u8>(addressAt(index)));
      const mask = i32(load<u8>(index, BIT_MASKS_AT));
      missing |= mask & ~old;
      if (adds) store<u8>(addressAt(index), old | mask);
    }
    store<u8>(item, adds ? CHANGED * i32(missing !== 0) : PRESENT * i32(missing === 0), MARKS_AT);
  }
}
