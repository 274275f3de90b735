// Where an item lies in a binary fuse filter (Graf and Lemire 2022). Its three cells are in three
// neighbouring segments of its piece, and their exclusive or is its fingerprint.

import { streamWord } from '../hashes/arithmetic';

/** What a fuse keeps of an item's hash. It is never 0, which marks an empty slot while building. */
export function keyOf(hash: u64): u64 {
  return hash | 1;
}

export function pieceOf(key: u64, pieces: i32): i32 {
  return i32(((key >> 32) * u64(pieces)) >> 32);
}

export function fingerprintOf(key: u64): u32 {
  return u32(key >> 1);
}

/** How many choices there are for each of a key's three cells, and for its first segment. */
export function choicesOf(segments: i32, segmentCells: i32): v128 {
  return i32x4(segmentCells, segmentCells, segmentCells, segments - 2);
}

/** A key's cells under its piece's seed, in the first three lanes. Each choice takes 16 random bits. */
export function cellsOf(key: u64, seed: i32, choices: v128): v128 {
  const random = i32x4.extend_low_i16x8_u(i64x2.splat(streamWord(key, seed)));
  const chosen = i32x4.shr_u(i32x4.mul(random, choices), 16);
  const segments = i32x4.add(i32x4.shuffle(chosen, chosen, 3, 3, 3, 3), i32x4(0, 1, 2, 0));
  return i32x4.add(i32x4.mul(segments, choices), chosen);
}

/** A piece is a byte for its seed, and then its cells. The first `wideCells` have one bit more than the others. */
export function bitsOfCells(cells: v128, width: v128, wideCells: v128): v128 {
  const earlier = i32x4.add(i32x4.mul(cells, width), i32x4.min_s(cells, wideCells));
  return i32x4.add(earlier, i32x4.splat(8));
}
