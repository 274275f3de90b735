// block32 and block64: an item's bits lie in one word.

import { randomWord } from '../hashes/items';
import { probeWindows } from '../probes/windows';

/** Choosing one bit uses six random bits, so a random 64-bit word chooses ten. */
const BITS_PER_WORD = 10;

class Block<Word> {
  windowBytes(_hashes: i32): i32 {
    return sizeof<Word>();
  }

  /** A 32-bit block is the low half of a 64-bit load. */
  touchedBytes(_hashes: i32): i32 {
    return 8;
  }

  prepare(_hashes: i32): void {}

  visit(window: usize, item: i32, hashes: i32, sets: bool): bool {
    let mask: u64 = 0;
    for (let word = 0; word * BITS_PER_WORD < hashes; word++) {
      let random = randomWord(item, word);
      for (let left = min(hashes - word * BITS_PER_WORD, BITS_PER_WORD); left > 0; left--) {
        mask |= u64(1) << (random & u64(8 * sizeof<Word>() - 1));
        random >>= 6;
      }
    }
    const old = load<u64>(window);
    if (sets) store<u64>(window, old | mask);
    return (mask & ~old) !== 0;
  }
}

export function block32(
  flags: i32,
  items: i32,
  address: usize,
  segment: i32,
  bits: f64,
  hashes: i32,
  stride: i32,
): i32 {
  return probeWindows<Block<u32>>(flags, items, address, segment, bits, hashes, stride);
}

export function block64(
  flags: i32,
  items: i32,
  address: usize,
  segment: i32,
  bits: f64,
  hashes: i32,
  stride: i32,
): i32 {
  return probeWindows<Block<u64>>(flags, items, address, segment, bits, hashes, stride);
}
