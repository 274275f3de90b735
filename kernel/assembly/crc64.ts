// CRC-64/Jones, sixteen bytes a step ("slicing", Kounavis and Berry 2005). The tables take the
// work area, so a kernel that checksums does nothing else.

import { PAYLOAD, WORK } from '../memory-map';

const POLYNOMIAL: u64 = 0x95ac9329ac4bc9b5;
const TABLE_BYTES = 256 * 8;
const TABLES = 16;

function entry(table: i32, word: u64, byte: i32): u64 {
  return load<u64>(((u32(word >> (byte * 8)) & 255) << 3) + table * TABLE_BYTES, WORK);
}

function stepByte(crc: u64): u64 {
  return entry(0, crc, 0) ^ (crc >> 8);
}

export function crc64Prepare(): void {
  for (let byte = 0; byte < 256; byte++) {
    let crc = u64(byte);
    for (let bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (POLYNOMIAL * (crc & 1));
    store<u64>(byte * 8, crc, WORK);
  }
  for (let at = TABLE_BYTES; at < TABLES * TABLE_BYTES; at += 8) {
    store<u64>(at, stepByte(load<u64>(at - TABLE_BYTES, WORK)), WORK);
  }
}

/** The effect of a word that `following` more bytes come after. */
function stepWord(word: u64, following: i32): u64 {
  return (
    entry(following + 7, word, 0) ^
    entry(following + 6, word, 1) ^
    (entry(following + 5, word, 2) ^ entry(following + 4, word, 3)) ^
    (entry(following + 3, word, 4) ^
      entry(following + 2, word, 5) ^
      (entry(following + 1, word, 6) ^ entry(following, word, 7)))
  );
}

export function crc64(initial: u64, length: i32): u64 {
  let crc = initial;
  let at = 0;
  for (; at + 16 <= length; at += 16) {
    crc = stepWord(load<u64>(at, PAYLOAD + 8), 0) ^ stepWord(load<u64>(at, PAYLOAD) ^ crc, 8);
  }
  for (; at < length; at++) crc = stepByte(crc ^ u64(load<u8>(at, PAYLOAD)));
  return crc;
}
