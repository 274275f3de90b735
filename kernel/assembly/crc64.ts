// CRC-64/Jones, of an input at the start of the payload.
//
// A table costs a lookup for each byte, so long inputs are first folded down with SIMD. The
// polynomial x^2366 + the sum of x^(2366 - lag), over the eight lags in `folded`, is a multiple of
// the CRC's (found by Wagner's birthday search), and so is its eighth power. Hence a byte can be
// replaced by copies of itself that many bytes later, without changing the CRC.

import { CRC_LONGEST_LAG, CRC_TABLES_AT, CRC_TAIL_AT, PAYLOAD } from '../boundary/memory-map';

const POLYNOMIAL: u64 = 0x95ac9329ac4bc9b5;
const TABLE_BYTES = 256 * 8;
const TABLES = 8;

function entry(table: i32, word: u64, byte: i32): u64 {
  return load<u64>(((u32(word >> (byte * 8)) & 255) << 3) + table * TABLE_BYTES, CRC_TABLES_AT);
}

function stepByte(crc: u64): u64 {
  return entry(0, crc, 0) ^ (crc >> 8);
}

export function crc64Prepare(): void {
  for (let byte = 0; byte < 256; byte++) {
    let crc = u64(byte);
    for (let bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (POLYNOMIAL * (crc & 1));
    store<u64>(byte * 8, crc, CRC_TABLES_AT);
  }
  for (let at = TABLE_BYTES; at < TABLES * TABLE_BYTES; at += 8) {
    store<u64>(at, stepByte(load<u64>(at - TABLE_BYTES, CRC_TABLES_AT)), CRC_TABLES_AT);
  }
}

/** Eight bytes a step ("slicing", Kounavis and Berry 2005). */
function byTable(initial: u64, address: usize, length: i32): u64 {
  let crc = initial;
  let at = 0;
  for (; at + 8 <= length; at += 8) {
    const word = crc ^ load<u64>(address + at);
    const low = entry(7, word, 0) ^ entry(6, word, 1) ^ entry(5, word, 2) ^ entry(4, word, 3);
    crc = low ^ (entry(3, word, 4) ^ entry(2, word, 5) ^ entry(1, word, 6) ^ entry(0, word, 7));
  }
  for (; at < length; at++) crc = stepByte(crc ^ u64(load<u8>(address + at)));
  return crc;
}

/** Sixteen bytes of the input, XORed with the earlier bytes that fold onto them. */
function folded(at: i32): v128 {
  let sum = v128.xor(v128.load(at, PAYLOAD), v128.load(at, PAYLOAD - 178));
  sum = v128.xor(sum, v128.load(at, PAYLOAD - 777));
  sum = v128.xor(sum, v128.load(at, PAYLOAD - 800));
  sum = v128.xor(sum, v128.load(at, PAYLOAD - 1720));
  sum = v128.xor(sum, v128.load(at, PAYLOAD - 2024));
  sum = v128.xor(sum, v128.load(at, PAYLOAD - 2035));
  sum = v128.xor(sum, v128.load(at, PAYLOAD - 2363));
  return v128.xor(sum, v128.load(at, PAYLOAD - CRC_LONGEST_LAG));
}

/** Destroys its input. */
export function crc64(initial: u64, length: i32): u64 {
  if (length < 2 * CRC_LONGEST_LAG) return byTable(initial, PAYLOAD, length);
  store<u64>(PAYLOAD, load<u64>(PAYLOAD) ^ initial);
  const tailStart = (length - CRC_LONGEST_LAG) & ~15;
  for (let at = 0; at < tailStart; at += 16) v128.store(at, folded(at), PAYLOAD);
  // The tail cannot be folded any further. Each vector of it is moved out and zeroed, so that later
  // vectors do not fold it in.
  for (let at = tailStart; at < length; at += 16) {
    v128.store(at - tailStart, folded(at), CRC_TAIL_AT);
    v128.store(at, i64x2.splat(0), PAYLOAD);
  }
  return byTable(0, CRC_TAIL_AT, length - tailStart);
}
