// Making a string from bytes, and hashing it for a Map, costs more than a whole lookup in a filter.
// Clients use the same few keys again and again, so their strings are kept.

const SLOTS = 8192;
export const LONGEST_CACHED_KEY_BYTES = 96;

const strings: string[] = Array(SLOTS).fill('');

export function cachedKey(bytes: Buffer, start: number, end: number): string {
  let hash = 0;
  for (let at = start; at < end; at++) hash = (Math.imul(hash, 31) + bytes[at]) | 0;
  const slot = (hash ^ (hash >> 13)) & (SLOTS - 1);
  if (!spells(strings[slot], bytes, start, end))
    strings[slot] = bytes.toString('latin1', start, end);
  return strings[slot];
}

function spells(text: string, bytes: Buffer, start: number, end: number): boolean {
  if (text.length !== end - start) return false;
  for (let at = start; at < end; at++) if (text.charCodeAt(at - start) !== bytes[at]) return false;
  return true;
}
