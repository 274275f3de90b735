// multiblock32 and multiblock64: an item has one bit in each of `hashes` consecutive words, chosen
// by one random byte each.
//
// SIMD here has no per-lane shift, so two swizzles make the masks. The first spreads a word's
// random byte over all the bytes of that word. Less eight times a byte's place in its word, the
// value is 0 to 7 in exactly one of them, and the second swizzle turns that into a power of two.

import { fetchAhead, PAST_PLACES, placeAt } from './places';
import {
  activeItem,
  beginAdd,
  beginLookup,
  endLookup,
  isFrozen,
  markChanged,
  setActiveItem,
} from './task';
import { locateWindows, nonZeroBytes, randomWord, reportWrite } from './windows';

const MAX_WINDOW_BYTES = 512;
/** For each byte of a window: which byte of a random word it takes, and what to subtract. */
const SELECTORS = PAST_PLACES;
const PLACES_IN_WORD = SELECTORS + MAX_WINDOW_BYTES;
/** In memory, because V8 would rebuild a vector constant each time round a loop. */
const POWERS = PLACES_IN_WORD + MAX_WINDOW_BYTES;

/** Whole vectors, and two at the least. */
function loadedBytes(width: i32): i32 {
  return max((width + 15) & ~15, 32);
}

function prepare(width: i32, wordBytes: i32): void {
  const lanes = i64x2(0x0706050403020100, 0x0f0e0d0c0b0a0908);
  v128.store(POWERS, i64x2(0x8040201008040201, 0));
  for (let at = 0; at < loadedBytes(width); at += 16) {
    const offsets = i8x16.add(lanes, i8x16.splat(i8(at & 63)));
    v128.store(at, v128.and(i8x16.shr_u(offsets, ctz(wordBytes)), i8x16.splat(7)), SELECTORS);
    const places = i8x16.shl(v128.and(offsets, i8x16.splat(i8(wordBytes - 1))), 3);
    // Past the window's end, a place of 128 puts every value out of range.
    const isPast = i8x16.ge_s(lanes, i8x16.splat(i8(min(width - at, 16))));
    v128.store(at, v128.bitselect(i8x16.splat(-128), places, isPast), PLACES_IN_WORD);
  }
}

function randomBytes(slot: i32, word: i32, wordBytes: i32): v128 {
  return i64x2.splat(
    randomWord(activeItem(slot), word) & (u64(8 * wordBytes - 1) * 0x0101010101010101),
  );
}

/** Tests sixteen bytes of a window, sets the missing bits if `sets`, and answers those bits. */
function visitVector(window: usize, at: i32, random: v128, sets: bool, reports: bool): v128 {
  const spread = i8x16.swizzle(random, v128.load(at, SELECTORS));
  const mask = i8x16.swizzle(v128.load(POWERS), i8x16.sub(spread, v128.load(at, PLACES_IN_WORD)));
  const old = v128.load(window + at);
  if (reports) reportWrite(window + at, nonZeroBytes(v128.andnot(mask, old)));
  if (sets) v128.store(window + at, v128.or(old, mask));
  return v128.andnot(mask, old);
}

/** Answers whether any of an item's bits was missing. */
function visit(slot: i32, width: i32, wordBytes: i32, sets: bool, reports: bool): bool {
  const window = placeAt(slot);
  let random = randomBytes(slot, 0, wordBytes);
  // The usual rates need no more than these two vectors, and so no loop.
  let missing = v128.or(
    visitVector(window, 0, random, sets, reports),
    visitVector(window, 16, random, sets, reports),
  );
  for (let at = 32; at < width; at += 16) {
    if ((at & (8 * wordBytes - 1)) === 0)
      random = randomBytes(slot, at >> ctz(8 * wordBytes), wordBytes);
    missing = v128.or(missing, visitVector(window, at, random, sets, reports));
  }
  return v128.any_true(missing);
}

export function multiblockLookup(bits: f64, hashes: i32, stride: i32, wordBytes: i32): i32 {
  const width = hashes * wordBytes;
  const active = beginLookup();
  prepare(width, wordBytes);
  locateWindows(active, bits, width, stride);
  let kept = 0;
  for (let slot = 0; slot < active; slot++) {
    fetchAhead(slot, active, loadedBytes(width));
    const passes = !visit(slot, width, wordBytes, false, false);
    setActiveItem(kept, activeItem(slot));
    kept += i32(passes);
  }
  return endLookup(kept);
}

function addAll(active: i32, width: i32, wordBytes: i32, reports: bool): i32 {
  let added = 0;
  for (let slot = 0; slot < active; slot++) {
    fetchAhead(slot, active, loadedBytes(width));
    added += markChanged(activeItem(slot), visit(slot, width, wordBytes, true, reports));
  }
  return added;
}

export function multiblockAdd(bits: f64, hashes: i32, stride: i32, wordBytes: i32): i32 {
  const width = hashes * wordBytes;
  const active = beginAdd();
  prepare(width, wordBytes);
  locateWindows(active, bits, width, stride);
  return isFrozen()
    ? addAll(active, width, wordBytes, true)
    : addAll(active, width, wordBytes, false);
}
