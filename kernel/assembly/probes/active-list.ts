// The items that a probe is still working on, and the marks that it gives them. A slot is a
// position in this list.

import {
  ABSENT,
  CHANGED,
  FIRST_SEGMENT,
  LAST_SEGMENT,
  PRESENT,
  UNDECIDED,
} from '../../boundary/codes';
import { ACTIVE_AT, BATCH_ITEMS, MARKS_AT } from '../../boundary/memory-map';
import { maskIf } from '../hashes/arithmetic';
import { hasFlags, invariant } from './task';

export function activeItem(slot: i32): i32 {
  return load<u16>(slot * 2, ACTIVE_AT);
}

export function setActiveItem(slot: i32, item: i32): void {
  store<u16>(slot * 2, item, ACTIVE_AT);
}

/**
 * Fast path: activates items from the start of the batch, eight at a time, while all are ABSENT.
 * Usually that is nearly all of them. Returns how many.
 */
function activateLeading(items: i32): i32 {
  let numbers = i16x8(0, 1, 2, 3, 4, 5, 6, 7);
  let item = 0;
  for (; item + 8 <= items && load<u64>(item, MARKS_AT) === 0; item += 8) {
    v128.store(item * 2, numbers, ACTIVE_AT);
    numbers = i16x8.add(numbers, i16x8.splat(8));
  }
  return item;
}

/** Activates the items that a lookup must test, and marks them ABSENT (0) until they pass. Returns how many. */
export function beginLookup(items: i32): i32 {
  invariant(u32(items) <= u32(BATCH_ITEMS));
  const tested = u8(hasFlags(FIRST_SEGMENT) ? ABSENT : UNDECIDED);
  let active = tested === ABSENT ? activateLeading(items) : 0;
  for (let item = active; item < items; item++) {
    const mark = load<u8>(item, MARKS_AT);
    setActiveItem(active, item);
    active += i32(mark === tested);
    store<u8>(item, mark & u8(maskIf(mark !== tested)), MARKS_AT);
  }
  return active;
}

/** Stores one item's final result. Only for a lookup in an array of one segment. */
export function markPresent(item: i32, isPresent: bool): void {
  store<u8>(item, PRESENT * i32(isPresent), MARKS_AT);
}

/** Marks the first `active` items as having passed, and returns how many that is. */
export function endLookup(active: i32): i32 {
  const passed = hasFlags(LAST_SEGMENT) ? PRESENT : UNDECIDED;
  for (let slot = 0; slot < active; slot++) store<u8>(activeItem(slot), passed, MARKS_AT);
  return active;
}

/** Activates the items that an add must write: those that no older layer has reported. Returns how many. */
export function beginAdd(items: i32): i32 {
  invariant(u32(items) <= u32(BATCH_ITEMS));
  let active = activateLeading(items);
  for (let item = active; item < items; item++) {
    setActiveItem(active, item);
    active += i32(load<u8>(item, MARKS_AT) !== PRESENT);
  }
  return active;
}

/**
 * Marks the item CHANGED if `changed`. Returns 1 if this is its first change in any segment, else
 * 0.
 */
export function markChanged(item: i32, changed: bool): i32 {
  const mark = load<u8>(item, MARKS_AT);
  store<u8>(item, mark | u8(CHANGED * i32(changed)), MARKS_AT);
  return i32(changed) & i32(mark === ABSENT);
}
