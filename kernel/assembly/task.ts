import { ABSENT, CHANGED, PRESENT } from '../marks';
import {
  BATCH_ITEMS,
  BOUNDS,
  HASH_BYTES,
  HASHES,
  MARKS,
  ONES,
  PAYLOAD,
  SEGMENT_SHIFT,
  TASK_ADDRESS,
  TASK_FROZEN,
  TASK_ITEMS,
  TASK_PASSED_MARK,
  TASK_SEGMENT,
  TASK_SEGMENTS,
  TASK_TESTED_MARK,
  WORK,
} from '../memory-map';
import { maskIf } from './arithmetic';

/** The items that a probe still works on, as 16-bit item numbers. */
const ACTIVE = WORK;
/** What is left of the work area. */
export const SPARE = ACTIVE + BATCH_ITEMS * 2 + 64;

/** The address of an item's bytes. `origin` is the offset, in the items' buffer, of the payload's start. */
export function itemAddress(item: i32, origin: i32): usize {
  return PAYLOAD + load<i32>(item * 8, BOUNDS) - origin;
}

export function itemLength(item: i32): usize {
  return load<i32>(item * 8, BOUNDS + 4) - load<i32>(item * 8, BOUNDS);
}

export function storeFirstHash(item: i32, hash: u64): void {
  store<u64>(item * HASH_BYTES, hash, HASHES);
}

export function storeSecondHash(item: i32, hash: u64): void {
  store<u64>(item * HASH_BYTES, hash, HASHES + 8);
}

export function storeHashes(item: i32, first: u64, second: u64): void {
  storeFirstHash(item, first);
  storeSecondHash(item, second);
}

export function firstHash(item: i32): u64 {
  return load<u64>(item * HASH_BYTES, HASHES);
}

export function secondHash(item: i32): u64 {
  return load<u64>(item * HASH_BYTES, HASHES + 8);
}

export function segmentAddress(): usize {
  return load<u32>(TASK_ADDRESS);
}

export function isWholeArray(): bool {
  return load<u32>(TASK_SEGMENTS) === 1;
}

/**
 * The address of the byte at `offset` of the whole array, or of ONES if another segment has it.
 * Callers pass `isWhole` as a constant, which gives the usual case a copy of its loop without the test.
 */
export function addressOf(offset: u64, base: usize, isWhole: bool): usize {
  if (isWhole) return base + usize(offset);
  const within = offset - (u64(load<u32>(TASK_SEGMENT)) << SEGMENT_SHIFT);
  const isHere = usize(maskIf(within >> SEGMENT_SHIFT === 0));
  return ((base + usize(within)) & isHere) | (usize(ONES) & ~isHere);
}

export function isFrozen(): bool {
  return load<u32>(TASK_FROZEN) !== 0;
}

export function activeItem(slot: i32): i32 {
  return load<u16>(slot * 2, ACTIVE);
}

export function setActiveItem(slot: i32, item: i32): void {
  store<u16>(slot * 2, item, ACTIVE);
}

/** Activates the ABSENT items that a task begins with, eight at a time. Usually that is nearly all. */
function activateLeading(items: i32): i32 {
  let numbers = i16x8(0, 1, 2, 3, 4, 5, 6, 7);
  let item = 0;
  for (; item + 8 <= items && load<u64>(item, MARKS) === 0; item += 8) {
    v128.store(item * 2, numbers, ACTIVE);
    numbers = i16x8.add(numbers, i16x8.splat(8));
  }
  return item;
}

/** Activates the items a lookup must test, and marks them ABSENT (0) until they pass. */
export function beginLookup(): i32 {
  const items = load<i32>(TASK_ITEMS);
  const tested = load<u8>(TASK_TESTED_MARK);
  let active = tested === ABSENT ? activateLeading(items) : 0;
  for (let item = active; item < items; item++) {
    const mark = load<u8>(item, MARKS);
    setActiveItem(active, item);
    active += i32(mark === tested);
    store<u8>(item, mark & u8(maskIf(mark !== tested)), MARKS);
  }
  return active;
}

export function markPassed(item: i32, passed: bool): void {
  store<u8>(item, load<u8>(TASK_PASSED_MARK) & u8(maskIf(passed)), MARKS);
}

/** Marks the first `active` items as having passed, and answers how many that is. */
export function endLookup(active: i32): i32 {
  const passed = load<u8>(TASK_PASSED_MARK);
  for (let slot = 0; slot < active; slot++) store<u8>(activeItem(slot), passed, MARKS);
  return active;
}

/** Activates the items an add must write: those that no older layer has reported. */
export function beginAdd(): i32 {
  const items = load<i32>(TASK_ITEMS);
  let active = activateLeading(items);
  for (let item = active; item < items; item++) {
    setActiveItem(active, item);
    active += i32(load<u8>(item, MARKS) !== PRESENT);
  }
  return active;
}

/** Marks an item that changed the array. Answers 1 unless an earlier segment already had. */
export function markChanged(item: i32, changed: bool): i32 {
  const mark = load<u8>(item, MARKS);
  store<u8>(item, mark | u8(CHANGED * i32(changed)), MARKS);
  return i32(changed) & i32(mark === ABSENT);
}
