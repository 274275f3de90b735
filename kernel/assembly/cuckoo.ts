import { murmur64 } from './murmur';
import { itemAddress, itemLength, storeHashes } from './task';

/** Gives each item its hash and its one-byte fingerprint, which is never 0. */
export function cuckooHash(items: i32, origin: i32): void {
  for (let item = 0; item < items; item++) {
    const hash = murmur64(itemAddress(item, origin), itemLength(item), 0);
    storeHashes(item, hash, (hash % 255) + 1);
  }
}
