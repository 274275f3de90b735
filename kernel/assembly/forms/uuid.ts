import { NOT_OF_TYPE, OF_TYPE } from '../../boundary/codes';
import { itemAddress, itemLength } from '../hashes/items';
import { CASE_BIT, conclude, HYPHEN, isAmong, ZERO } from './common';

const SMALL_A: u8 = 0x61;
const OPEN_BRACE: u8 = 0x7b;
const CLOSE_BRACE: u8 = 0x7d;
const UUID_BYTES: usize = 16;

/** Its 16 bytes. */
export function uuidForms(items: i32, origin: i32): i32 {
  let exceptions = 0;
  for (let item = 0; item < items; item++) {
    const start = itemAddress(item, origin);
    const length = itemLength(item);
    const isUuid = length === UUID_BYTES || (gatherDigits(start, length) && packDigits(start));
    const end = isUuid ? start + UUID_BYTES : start;
    exceptions += conclude(item, start, end, isUuid ? OF_TYPE : NOT_OF_TYPE);
  }
  return exceptions;
}

/** Moves what is neither a hyphen nor an outer brace to the start. Returns whether that is 32 bytes. */
function gatherDigits(start: usize, length: usize): bool {
  if (length <= 2 * UUID_BYTES) return length === 2 * UUID_BYTES;
  const braces = usize(
    load<u8>(start) === OPEN_BRACE && load<u8>(start + length - 1) === CLOSE_BRACE,
  );
  const first = start + braces;
  if (length - 2 * braces === 36 && hasUsualHyphens(first)) {
    store<u64>(start, load<u64>(first));
    store<u32>(start, load<u32>(first, 9), 8);
    store<u32>(start, load<u32>(first, 14), 12);
    store<u32>(start, load<u32>(first, 19), 16);
    store<u64>(start, load<u64>(first, 24), 20);
    store<u32>(start, load<u32>(first, 32), 28);
    return true;
  }
  let to = start;
  for (let at = first; at < start + length - braces; at++)
    if (load<u8>(at) !== HYPHEN) store<u8>(to++, load<u8>(at));
  return to - start === 2 * UUID_BYTES;
}

function hasUsualHyphens(at: usize): bool {
  return (
    load<u8>(at, 8) === HYPHEN &&
    load<u8>(at, 13) === HYPHEN &&
    load<u8>(at, 18) === HYPHEN &&
    load<u8>(at, 23) === HYPHEN
  );
}

/** Turns 32 hexadecimal digits into 16 bytes. Returns false if any is no such digit. */
function packDigits(start: usize): bool {
  const first = nibblesOf(v128.load(start));
  const second = nibblesOf(v128.load(start, 16));
  v128.store(start, i8x16.narrow_i16x8_u(pairsOf(first), pairsOf(second)));
  return i8x16.bitmask(v128.or(first, second)) === 0;
}

/** A byte that is no digit gets all its bits set. */
function nibblesOf(digits: v128): v128 {
  const letters = v128.or(digits, i8x16.splat(CASE_BIT));
  const ofLetters = v128.or(
    i8x16.sub(letters, i8x16.splat(SMALL_A - 10)),
    v128.not(isAmong(letters, SMALL_A, 6)),
  );
  return v128.bitselect(i8x16.sub(digits, i8x16.splat(ZERO)), ofLetters, isAmong(digits, ZERO, 10));
}

function pairsOf(nibbles: v128): v128 {
  return v128.and(v128.or(i16x8.shl(nibbles, 4), i16x8.shr_u(nibbles, 8)), i16x8.splat(0xff));
}
