import { NOT_OF_TYPE, OF_TYPE } from '../../boundary/codes';
import { itemAddress, itemLength } from '../hashes/items';
import { before, conclude, HYPHEN, isAmong, SPACE, ZERO } from './common';

const PLUS: u8 = 0x2b;

/** Its digits from the first that counts, after a minus if it is below 0. */
export function integerForms(items: i32, origin: i32): i32 {
  let exceptions = 0;
  for (let item = 0; item < items; item++) {
    let start = itemAddress(item, origin);
    let end = start + itemLength(item);
    while (start < end && isWhite(load<u8>(start))) start++;
    while (start < end && isWhite(load<u8>(end - 1))) end--;
    const sign = start < end ? load<u8>(start) : ZERO;
    if (sign === HYPHEN || sign === PLUS) start++;
    while (start + 1 < end && load<u8>(start) === ZERO) start++;
    let others = i32(start === end);
    for (let at = start; at < end; at += 16)
      others |= before(end, at, v128.not(isAmong(v128.load(at), ZERO, 10)));
    if (sign === HYPHEN && load<u8>(start) !== ZERO) store<u8>(--start, HYPHEN);
    exceptions += conclude(item, start, end, others === 0 ? OF_TYPE : NOT_OF_TYPE);
  }
  return exceptions;
}

/** A space, or a byte from tab to carriage return. */
function isWhite(byte: u8): bool {
  return byte === SPACE || u32(byte) - 9 < 5;
}
