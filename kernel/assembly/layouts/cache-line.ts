// block512: an item's bits lie in one 64-byte cache line. Each group of eight bits uses two random
// 64-bit words: byte i of the first chooses a byte of the line, and byte i of the second a bit in
// it.

import { nonZeroBytes } from '../hashes/arithmetic';
import { randomWord } from '../hashes/items';
import { probeWindows } from '../probes/windows';

const WIDTH = 64;

/** A swizzle picks bytes by index and gives 0 past 15, so four of them cover a line. */
function bytesAt(line: usize, indexes: v128): v128 {
  const low = v128.or(
    i8x16.swizzle(v128.load(line), indexes),
    i8x16.swizzle(v128.load(line, 16), v128.xor(indexes, i8x16.splat(16))),
  );
  const high = v128.or(
    i8x16.swizzle(v128.load(line, 32), v128.xor(indexes, i8x16.splat(32))),
    i8x16.swizzle(v128.load(line, 48), v128.xor(indexes, i8x16.splat(48))),
  );
  return v128.or(low, high);
}

class CacheLine {
  windowBytes(_hashes: i32): i32 {
    return WIDTH;
  }

  touchedBytes(_hashes: i32): i32 {
    return WIDTH;
  }

  prepare(_hashes: i32): void {}

  visit(line: usize, item: i32, hashes: i32, sets: bool): bool {
    const powers = i64x2(0x8040201008040201, 0);
    let anyMissing = 0;
    for (let first = 0; first < hashes; first += 8) {
      const bytes = randomWord(item, first >> 2) & 0x3f3f3f3f3f3f3f3f;
      const shifts = randomWord(item, (first >> 2) + 1) & 0x0707070707070707;
      const masks = i8x16.swizzle(powers, i64x2.splat(shifts));
      const count = min(hashes - first, 8);
      anyMissing |=
        nonZeroBytes(v128.andnot(masks, bytesAt(line, i64x2.splat(bytes)))) & ((1 << count) - 1);
      // WebAssembly has no instruction that stores to several addresses.
      for (let probe = 0; sets && probe < count; probe++) {
        const address = line + usize((bytes >> (8 * probe)) & 63);
        store<u8>(address, u32(load<u8>(address)) | (1 << u32((shifts >> (8 * probe)) & 7)));
      }
    }
    return anyMissing !== 0;
  }
}

export function block512(
  flags: i32,
  items: i32,
  address: usize,
  segment: i32,
  bits: f64,
  hashes: i32,
  stride: i32,
): i32 {
  return probeWindows<CacheLine>(flags, items, address, segment, bits, hashes, stride);
}
