import { ABSENT } from '../../boundary/codes';
import {
  BATCH_ITEMS,
  BIT_MASKS_AT,
  FINGERPRINTS_AT,
  MARKS_AT,
  STARTS_AT,
} from '../../boundary/memory-map';
import { firstHash } from '../hashes/items';
import { activeItem, markPresent, setActiveItem } from '../probes/active-list';
import { addressAt, gather, setAddress } from '../probes/gather';
import { invariant } from '../probes/task';
import {
  bitOfCell,
  cellOf,
  fingerprintOf,
  firstCellOf,
  keyOf,
  pieceOf,
  placementOf,
} from './cells';

/** The address of a cell's first byte goes in the list, and its first bit at BIT_MASKS_AT. */
function listCell(index: i32, piece: usize, bit: i32): void {
  setAddress(index, piece + usize(bit >> 3));
  store<u8>(index, bit & 7, BIT_MASKS_AT);
}

/** Higher bits are those of later cells. */
function listedCell(index: i32): u32 {
  return u32(load<u64>(addressAt(index)) >> u64(load<u8>(index, BIT_MASKS_AT)));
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
  let active = 0;
  for (let item = 0; item < items; item++) {
    const key = keyOf(firstHash(item));
    const index = pieceOf(key, pieces) - firstPiece;
    if (u32(index) >= u32(heldPieces) || load<u8>(item, MARKS_AT) !== ABSENT) continue;
    const piece = address + usize(index * pieceBytes);
    const placement = placementOf(key, load<u8>(piece));
    const first = firstCellOf(placement, segments, segmentCells);
    listCell(
      3 * active,
      piece,
      bitOfCell(cellOf(placement, first, 0, segmentCells), width, wideCells),
    );
    listCell(
      3 * active + 1,
      piece,
      bitOfCell(cellOf(placement, first, 1, segmentCells), width, wideCells),
    );
    listCell(
      3 * active + 2,
      piece,
      bitOfCell(cellOf(placement, first, 2, segmentCells), width, wideCells),
    );
    // Only an item whose cells are all wide has the extra bit.
    const bits = width + i32(first + 3 * segmentCells <= wideCells);
    store<u32>(4 * active, u32((u64(1) << u64(bits)) - 1), STARTS_AT);
    store<u32>(4 * active, fingerprintOf(key), FINGERPRINTS_AT);
    setActiveItem(active++, item);
  }
  gather(3 * active);

  let found = 0;
  for (let slot = 0; slot < active; slot++) {
    const stored = listedCell(3 * slot) ^ listedCell(3 * slot + 1) ^ listedCell(3 * slot + 2);
    const difference = stored ^ load<u32>(4 * slot, FINGERPRINTS_AT);
    const isPresent = (difference & load<u32>(4 * slot, STARTS_AT)) === 0;
    markPresent(activeItem(slot), isPresent);
    found += i32(isPresent);
  }
  return found;
}
