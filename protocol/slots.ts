// Redis Cluster's mapping of keys to slots, and its redirections.

export const SLOTS = 16_384;
const [OPEN_BRACE, CLOSE_BRACE] = [0x7b, 0x7d];

/** CRC-16/XMODEM, a byte at a time. */
const CRC_TABLE = Uint16Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 8;
  for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0);
  return crc;
});

/** If the key has text between its first `{` and the next `}`, only that text counts. */
export function slotOf(bytes: Uint8Array, start = 0, end = bytes.length): number {
  const open = indexIn(bytes, OPEN_BRACE, start, end);
  const close = indexIn(bytes, CLOSE_BRACE, open + 1, end);
  const hasTag = close < end && close > open + 1;
  let crc = 0;
  for (let at = hasTag ? open + 1 : start; at < (hasTag ? close : end); at++)
    crc = ((crc << 8) & 0xffff) ^ CRC_TABLE[(crc >> 8) ^ bytes[at]];
  return crc % SLOTS;
}

/** For a key as a latin1 string. */
export function slotOfKey(key: string): number {
  return slotOf(Buffer.from(key, 'latin1'));
}

/** Where an error reply sends the client, if it is a MOVED. */
export function movedTo(reply: string): { host: string; port: number } | undefined {
  const [, host, port] = /\bMOVED \d+ (\S+):(\d+)$/.exec(reply) ?? [];
  return host === undefined ? undefined : { host, port: Number(port) };
}

/** At least `end` if the byte is not there. Unlike `indexOf`, it stops at `end`. */
function indexIn(bytes: Uint8Array, byte: number, start: number, end: number): number {
  let at = start;
  while (at < end && bytes[at] !== byte) at++;
  return at;
}
