// Any two texts that a common collation holds equal have the same form, unless one is in doubt.
// docs/formats.md has the rules, and filters/items/folding.ts the table.

import { IN_DOUBT, NOT_OF_TYPE, OF_TYPE } from '../../boundary/codes';
import { CHARACTERS_OFFSET, FOLDED_OFFSET, REPLACEMENTS_OFFSET } from '../../boundary/forms-map';
import { PAYLOAD } from '../../boundary/memory-map';
import { itemAddress, itemLength } from '../hashes/items';
import { before, CASE_BIT, conclude, isAmong, SPACE } from './common';

const CAPITAL_A: u8 = 0x41;
const SMALL_S: u8 = 0x73;
const DELETE: u8 = 0x7f;
const PHRASE: usize = PAYLOAD + REPLACEMENTS_OFFSET;

/** The form that is being written. */
let formStart: usize = 0;
let formEnd: usize = 0;

export function foldedForms(items: i32, origin: i32): i32 {
  let exceptions = 0;
  formEnd = PAYLOAD + FOLDED_OFFSET;
  for (let item = 0; item < items; item++) {
    const start = itemAddress(item, origin);
    const end = start + itemLength(item);
    formStart = formEnd;
    const verdict = foldPlain(start, end) ? OF_TYPE : foldAny(start, end);
    while (formStart < formEnd && load<u8>(formEnd - 1) === SPACE) formEnd--;
    // Exports leave out empty values, so the filter cannot speak for a text that equals one.
    const isEmpty = verdict === OF_TYPE && formStart === formEnd;
    exceptions += conclude(item, formStart, formEnd, isEmpty ? IN_DOUBT : verdict);
  }
  return exceptions;
}

/** For printable ASCII with no double s, which only changes its case. Returns false for any other text. */
function foldPlain(start: usize, end: usize): bool {
  let others = 0;
  for (let at = start; at < end; at += 16) {
    const bytes = v128.load(at);
    const doubles = v128.and(isS(bytes), isS(v128.load(at + 1)));
    others |=
      before(end, at, v128.not(isAmong(bytes, SPACE, DELETE - SPACE))) |
      before(end, at + 1, doubles);
    const caseBits = v128.and(isAmong(bytes, CAPITAL_A, 26), i8x16.splat(CASE_BIT));
    v128.store(formEnd + at - start, v128.or(bytes, caseBits));
  }
  if (others === 0) formEnd += end - start;
  return others === 0;
}

function isS(bytes: v128): v128 {
  return i8x16.eq(v128.or(bytes, i8x16.splat(CASE_BIT)), i8x16.splat(SMALL_S));
}

function foldAny(start: usize, end: usize): i32 {
  let verdict = OF_TYPE;
  for (let at = start; at < end; ) {
    const length: usize = max(1, clz(~(u32(load<u8>(at)) << 24)));
    const code = at + length <= end ? decode(at, length) : -1;
    if (code < 0) {
      formEnd = formStart;
      return NOT_OF_TYPE;
    }
    // Some collations hold U+FFFD and all above U+FFFF equal. SQLite's NOCASE stops at a zero.
    if (code === 0 || code === 0xfffd || code > 0xffff) verdict = IN_DOUBT;
    const offset = load<u32>(4 * code, PAYLOAD + CHARACTERS_OFFSET);
    if (offset === 0) append(at, length);
    else append(PAYLOAD + offset + 1, load<u8>(offset, PAYLOAD));
    at += length;
  }
  return verdict;
}

/** -1 unless these bytes are the UTF-8 of one character. */
function decode(at: usize, length: usize): i32 {
  let code = i32(load<u8>(at));
  if (length === 1) return code < 0x80 ? code : -1;
  code &= 0x7f >> i32(length);
  for (let next = at + 1; next < at + length; next++) {
    if (load<u8>(next) >> 6 !== 0b10) return -1;
    code = (code << 6) | (i32(load<u8>(next)) & 0x3f);
  }
  const shortest: usize = code < 0x80 ? 1 : code < 0x800 ? 2 : code < 0x10000 ? 3 : 4;
  return length === shortest && code <= 0x10ffff && code >> 11 !== 0xd800 >> 11 ? code : -1;
}

function append(start: usize, length: usize): void {
  const phraseBytes = usize(load<u8>(PHRASE));
  const phraseEnd = load<u8>(PHRASE + phraseBytes);
  for (let at = start; at < start + length; at++) {
    const byte = load<u8>(at);
    // One collation holds ß equal to s, and another to ss.
    if (byte === SMALL_S && formEnd > formStart && load<u8>(formEnd - 1) === SMALL_S) continue;
    store<u8>(formEnd++, byte);
    if (byte === phraseEnd && endsWith(PHRASE + 1, phraseBytes))
      formEnd -= load<u8>(PHRASE + 1 + phraseBytes);
  }
}

function endsWith(text: usize, length: usize): bool {
  if (formEnd - formStart < length) return false;
  for (let at: usize = 0; at < length; at++)
    if (load<u8>(formEnd - length + at) !== load<u8>(text + at)) return false;
  return true;
}
