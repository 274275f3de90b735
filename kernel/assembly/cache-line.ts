// block512: an item's bits lie in 64 bytes. Eight bits at a time take two random words: a byte of
// the first chooses each one's byte, and a byte of the second its bit.

import { beforeWrite } from './host';
import { fetchAhead, placeAt } from './places';
import {
  activeItem,
  beginAdd,
  beginLookup,
  endLookup,
  isFrozen,
  markChanged,
  setActiveItem,
} from './task';
import { locateWindows, nonZeroBytes, randomWord } from './windows';

const WIDTH = 64;

/** A swizzle gathers bytes by index and gives 0 past 15, so four of them gather from a line. */
function gather(line: usize, indexes: v128): v128 {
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

/** Tests an item's bits, sets the missing ones if `sets`, and answers whether any were. */
function visit(slot: i32, hashes: i32, sets: bool): bool {
  const line = placeAt(slot);
  const powers = i64x2(0x8040201008040201, 0);
  let anyMissing = 0;
  for (let first = 0; first < hashes; first += 8) {
    const bytes = randomWord(activeItem(slot), first >> 2) & 0x3f3f3f3f3f3f3f3f;
    const shifts = randomWord(activeItem(slot), (first >> 2) + 1) & 0x0707070707070707;
    const masks = i8x16.swizzle(powers, i64x2.splat(shifts));
    const count = min(hashes - first, 8);
    anyMissing |=
      nonZeroBytes(v128.andnot(masks, gather(line, i64x2.splat(bytes)))) & ((1 << count) - 1);
    // WebAssembly has no scatter.
    for (let probe = 0; sets && probe < count; probe++) {
      const address = line + usize((bytes >> (8 * probe)) & 63);
      if (isFrozen()) beforeWrite(address, 1);
      store<u8>(address, u32(load<u8>(address)) | (1 << u32((shifts >> (8 * probe)) & 7)));
    }
  }
  return anyMissing !== 0;
}

export function cacheLineLookup(bits: f64, hashes: i32, stride: i32): i32 {
  const active = beginLookup();
  locateWindows(active, bits, WIDTH, stride);
  let kept = 0;
  for (let slot = 0; slot < active; slot++) {
    fetchAhead(slot, active, WIDTH);
    const passes = !visit(slot, hashes, false);
    setActiveItem(kept, activeItem(slot));
    kept += i32(passes);
  }
  return endLookup(kept);
}

export function cacheLineAdd(bits: f64, hashes: i32, stride: i32): i32 {
  const active = beginAdd();
  locateWindows(active, bits, WIDTH, stride);
  let added = 0;
  for (let slot = 0; slot < active; slot++) {
    fetchAhead(slot, active, WIDTH);
    added += markChanged(activeItem(slot), visit(slot, hashes, true));
  }
  return added;
}
