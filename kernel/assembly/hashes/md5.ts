// MD5 (RFC 1321), which Firestore's filters hash with.

import { MD5_AT } from '../../boundary/memory-map';
import { itemAddress, itemLength, storeHashes } from './items';

const STATE = MD5_AT;
/** The last one or two blocks of an item, with their padding. */
const TAIL = STATE + 16;

/** floor(2^32 * |sin(i + 1)|) */
const SINES = memory.data<u32>([
  0xd76aa478, 0xe8c7b756, 0x242070db, 0xc1bdceee, 0xf57c0faf, 0x4787c62a, 0xa8304613, 0xfd469501,
  0x698098d8, 0x8b44f7af, 0xffff5bb1, 0x895cd7be, 0x6b901122, 0xfd987193, 0xa679438e, 0x49b40821,
  0xf61e2562, 0xc040b340, 0x265e5a51, 0xe9b6c7aa, 0xd62f105d, 0x02441453, 0xd8a1e681, 0xe7d3fbc8,
  0x21e1cde6, 0xc33707d6, 0xf4d50d87, 0x455a14ed, 0xa9e3e905, 0xfcefa3f8, 0x676f02d9, 0x8d2a4c8a,
  0xfffa3942, 0x8771f681, 0x6d9d6122, 0xfde5380c, 0xa4beea44, 0x4bdecfa9, 0xf6bb4b60, 0xbebfbc70,
  0x289b7ec6, 0xeaa127fa, 0xd4ef3085, 0x04881d05, 0xd9d4d039, 0xe6db99e5, 0x1fa27cf8, 0xc4ac5665,
  0xf4292244, 0x432aff97, 0xab9423a7, 0xfc93a039, 0x655b59c3, 0x8f0ccc92, 0xffeff47d, 0x85845dd1,
  0x6fa87e4f, 0xfe2ce6e0, 0xa3014314, 0x4e0811a1, 0xf7537e82, 0xbd3af235, 0x2ad7d2bb, 0xeb86d391,
]);

function step(a: u32, b: u32, mixed: u32, block: usize, word: i32, index: i32, shifts: u32): u32 {
  const sum = a + mixed + load<u32>(SINES + 4 * index) + load<u32>(block + 4 * (word & 15));
  return b + rotl<u32>(sum, shifts >> (8 * (index & 3)));
}

function compress(block: usize): void {
  let a = load<u32>(STATE);
  let b = load<u32>(STATE + 4);
  let c = load<u32>(STATE + 8);
  let d = load<u32>(STATE + 12);
  for (let index = 0; index < 64; index++) {
    let next: u32;
    // Each round's four rotations are the bytes of its last argument.
    if (index < 16) next = step(a, b, d ^ (b & (c ^ d)), block, index, index, 0x16110c07);
    else if (index < 32)
      next = step(a, b, c ^ (d & (b ^ c)), block, 5 * index + 1, index, 0x140e0905);
    else if (index < 48) next = step(a, b, b ^ c ^ d, block, 3 * index + 5, index, 0x17100b04);
    else next = step(a, b, c ^ (b | ~d), block, 7 * index, index, 0x150f0a06);
    a = d;
    d = c;
    c = b;
    b = next;
  }
  v128.store(STATE, i32x4.add(v128.load(STATE), i32x4(a, b, c, d)));
}

export function md5Hash(items: i32, origin: i32): void {
  for (let item = 0; item < items; item++) {
    const address = itemAddress(item, origin);
    const length = itemLength(item);
    const tailBytes = length & 63;
    v128.store(STATE, i32x4(0x67452301, 0xefcdab89, 0x98badcfe, 0x10325476));
    for (let at: usize = 0; at + 64 <= length; at += 64) compress(address + at);

    const paddedBytes: usize = tailBytes < 56 ? 64 : 128;
    for (let at: usize = 0; at < paddedBytes; at += 16)
      v128.store(usize(TAIL) + at, i64x2.splat(0));
    for (let at: usize = 0; at < tailBytes; at++)
      store<u8>(usize(TAIL) + at, load<u8>(address + length - tailBytes + at));
    store<u8>(usize(TAIL) + tailBytes, 0x80);
    store<u64>(usize(TAIL) + paddedBytes - 8, u64(length) * 8);
    for (let at: usize = 0; at < paddedBytes; at += 64) compress(usize(TAIL) + at);
    storeHashes(item, load<u64>(STATE), load<u64>(STATE + 8));
  }
}
