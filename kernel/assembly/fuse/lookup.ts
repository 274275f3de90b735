import { ABSENT } from '../../boundary/codes';
import { ADDRESSES_AT, BATCH_ITEMS, FUSE_SHIFTS_AT, MARKS_AT } from '../../boundary/memory-map';
import { firstHash } from '../hashes/items';
import { activeItem, markPresent, setActiveItem } from '../probes/active-list';
import { addressAt, gather } from '../probes/gather';
import { invariant } from '../probes/task';
import { bitsOfCells, cellsOf, choicesOf, fingerprintOf, keyOf, pieceOf } from './cells';

/** Higher bits are those of later cells. */
function listedCell(slot: i32, which: i32): u32 {
  const shift = load<u32>(16 * slot + 4 * which, FUSE_SHIFTS_AT);
  return u32(load<u64>(addressAt(3 * slot + which)) >> u64(shift));
}

/** Marks PRESENT the ABSENT items that the array reports, and returns how many. It holds `heldPieces` from `firstPiece` on. */
export function fuseLookup(
  items: i32,
  address: usize,
  firstPiece: i32,
  heldPieces: i32,
  pieces: i32,
  pieceBytes: i32,
  segments: i32,
  segmentCells: i32,
  width: i32,
  wideCells: i32,
): i32 {
  invariant(u32(items) <= u32(BATCH_ITEMS));
  const choices = choicesOf(segments, segmentCells);
  const widths = i32x4.splat(width);
  const wideEnds = i32x4.splat(wideCells);
  let active = 0;
  for (let item = 0; item < items; item++) {
    const key = keyOf(firstHash(item));
    const index = pieceOf(key, pieces) - firstPiece;
    if (u32(index) >= u32(heldPieces) || load<u8>(item, MARKS_AT) !== ABSENT) continue;
    const piece = i32(address) + index * pieceBytes;
    const cells = cellsOf(key, load<u8>(piece), choices);
    const bits = bitsOfCells(cells, widths, wideEnds);
    // The next item's addresses, or those that `gather` adds, overwrite the fourth lane.
    v128.store(12 * active, i32x4.add(i32x4.splat(piece), i32x4.shr_u(bits, 3)), ADDRESSES_AT);
    v128.store(16 * active, v128.and(bits, i32x4.splat(7)), FUSE_SHIFTS_AT);
    // Only an item whose cells are all wide has the extra bit.
    const unusedBits = 32 - width - i32(i32x4.extract_lane(cells, 2) < wideCells);
    store<u32>(16 * active, unusedBits, FUSE_SHIFTS_AT + 12);
    setActiveItem(active++, item);
  }
  gather(3 * active);

  let found = 0;
  for (let slot = 0; slot < active; slot++) {
    const item = activeItem(slot);
    const stored = listedCell(slot, 0) ^ listedCell(slot, 1) ^ listedCell(slot, 2);
    const difference = stored ^ fingerprintOf(firstHash(item));
    const isPresent = difference << load<u32>(16 * slot, FUSE_SHIFTS_AT + 12) === 0;
    markPresent(item, isPresent);
    found += i32(isPresent);
  }
  return found;
}
