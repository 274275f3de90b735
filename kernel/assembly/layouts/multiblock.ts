// multiblock32 and multiblock64: an item has one bit in each of `hashes` consecutive words, chosen
// by one random byte each.
//
// SIMD here has no per-lane shift, so two swizzles make the masks. The first spreads a word's
// random byte over all the bytes of that word. After subtracting 8 * i from byte i of the word,
// exactly one byte holds 0 to 7, and the second swizzle turns that into a power of two.

import { LAYOUT_AT, MAX_WINDOW_BYTES } from '../../boundary/memory-map';
import { randomWord } from '../hashes/items';
import { probeWindows } from '../probes/windows';

/** For each byte of a window: which byte of a random word it takes, and what to subtract. */
const SELECTORS = LAYOUT_AT;
const PLACES_IN_WORD = SELECTORS + MAX_WINDOW_BYTES;
/** In memory, because V8 would rebuild a vector constant each time round a loop. */
const POWERS = PLACES_IN_WORD + MAX_WINDOW_BYTES;

function randomBytes(item: i32, word: i32, wordBytes: i32): v128 {
  return i64x2.splat(randomWord(item, word) & (u64(8 * wordBytes - 1) * 0x0101010101010101));
}

/** Tests sixteen bytes of a window, sets the missing bits if `sets`, and returns those bits. */
function visitVector(window: usize, at: i32, random: v128, sets: bool): v128 {
  const spread = i8x16.swizzle(random, v128.load(at, SELECTORS));
  const mask = i8x16.swizzle(v128.load(POWERS), i8x16.sub(spread, v128.load(at, PLACES_IN_WORD)));
  const old = v128.load(window + at);
  if (sets) v128.store(window + at, v128.or(old, mask));
  return v128.andnot(mask, old);
}

class Multiblock<Word> {
  windowBytes(hashes: i32): i32 {
    return hashes * sizeof<Word>();
  }

  /** Whole vectors, and two at the least. */
  touchedBytes(hashes: i32): i32 {
    return max((this.windowBytes(hashes) + 15) & ~15, 32);
  }

  prepare(hashes: i32): void {
    const wordBytes = i32(sizeof<Word>());
    const width = this.windowBytes(hashes);
    const lanes = i64x2(0x0706050403020100, 0x0f0e0d0c0b0a0908);
    v128.store(POWERS, i64x2(0x8040201008040201, 0));
    for (let at = 0; at < this.touchedBytes(hashes); at += 16) {
      const offsets = i8x16.add(lanes, i8x16.splat(i8(at & 63)));
      v128.store(at, v128.and(i8x16.shr_u(offsets, ctz(wordBytes)), i8x16.splat(7)), SELECTORS);
      const places = i8x16.shl(v128.and(offsets, i8x16.splat(i8(wordBytes - 1))), 3);
      // Past the window's end, a place of 128 puts every value out of range.
      const isPast = i8x16.ge_s(lanes, i8x16.splat(i8(min(width - at, 16))));
      v128.store(at, v128.bitselect(i8x16.splat(-128), places, isPast), PLACES_IN_WORD);
    }
  }

  visit(window: usize, item: i32, hashes: i32, sets: bool): bool {
    const wordBytes = i32(sizeof<Word>());
    let random = randomBytes(item, 0, wordBytes);
    // The usual rates need no more than these two vectors, and so no loop.
    let missing = v128.or(
      visitVector(window, 0, random, sets),
      visitVector(window, 16, random, sets),
    );
    for (let at = 32; at < this.windowBytes(hashes); at += 16) {
      if ((at & (8 * wordBytes - 1)) === 0)
        random = randomBytes(item, at >> ctz(8 * wordBytes), wordBytes);
      missing = v128.or(missing, visitVector(window, at, random, sets));
    }
    return v128.any_true(missing);
  }
}

export function multiblock32(
  flags: i32,
  items: i32,
  address: usize,
  segment: i32,
  bits: f64,
  hashes: i32,
  stride: i32,
): i32 {
  return probeWindows<Multiblock<u32>>(flags, items, address, segment, bits, hashes, stride);
}

export function multiblock64(
  flags: i32,
  items: i32,
  address: usize,
  segment: i32,
  bits: f64,
  hashes: i32,
  stride: i32,
): i32 {
  return probeWindows<Multiblock<u64>>(flags, items, address, segment, bits, hashes, stride);
}
