export const LF = 0x0a;
const FOUR_LINE_FEEDS = 0x0a0a0a0a;
const LOW_BITS = 0x7f7f7f7f;

let found = new Int32Array(0);

/** The offset of each LF. This is most of the work of reading a file, so it takes four bytes at a time. */
export function findLineFeeds(bytes: Buffer): Int32Array {
  const { length } = bytes;
  if (found.length < length) found = new Int32Array(2 * length);
  const offsets = found;
  const dataView = new DataView(bytes.buffer, bytes.byteOffset, length);
  let count = 0;
  let at = 0;
  for (; at + 4 <= length; at += 4) {
    const difference = dataView.getInt32(at, true) ^ FOUR_LINE_FEEDS;
    // The top bit of each byte that is zero, and no other bit.
    let matches = ~(((difference & LOW_BITS) + LOW_BITS) | difference | LOW_BITS);
    for (; matches !== 0; matches &= (matches - 1) | 0)
      offsets[count++] = at + ((31 - Math.clz32(matches & ((~matches + 1) | 0))) >> 3);
  }
  for (; at < length; at++) if (bytes[at] === LF) offsets[count++] = at;
  return offsets.slice(0, count);
}
