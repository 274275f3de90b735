import type { Request } from '../../protocol/request.ts';
import type { Entry } from './entry.ts';

const SLOT_BITS = 13;
const LONGEST_KEY_BYTES = 96;
const GOLDEN_RATIO = 0x9e3779b1 | 0;

/**
 * Finds an entry by the bytes of its key. Making a string of them, and looking that up in a Map,
 * costs more than a whole lookup in a filter, and clients use the same keys again and again.
 */
export class RecentEntries {
  /** In pairs, the newer first, so that two keys with one hash do not evict each other. */
  private readonly slots: (Entry | undefined)[] = Array(1 << SLOT_BITS).fill(undefined);

  /** An entry with this argument for its key. It may be another database's, or removed since. */
  find(args: Request, index: number): Entry | undefined {
    const start = args.start(index);
    const end = args.end(index);
    if (end - start > LONGEST_KEY_BYTES) return undefined;
    const pair = pairFor(args.words, start, end);
    for (let slot = pair; slot <= pair + 1; slot++) {
      const entry = this.slots[slot];
      if (entry === undefined || spells(entry.key, args.bytes, start, end)) return entry;
    }
    return undefined;
  }

  keep(args: Request, index: number, entry: Entry): void {
    if (args.length(index) > LONGEST_KEY_BYTES) return;
    const pair = pairFor(args.words, args.start(index), args.end(index));
    this.slots[pair + 1] = this.slots[pair];
    this.slots[pair] = entry;
  }
}

function pairFor(words: DataView, start: number, end: number): number {
  let hash = 0;
  // From the end, so that the last word overlaps the key's header, which its length decides.
  for (let at = end; at > start; at -= 4)
    hash = Math.imul(hash ^ (hash >>> 15) ^ words.getInt32(at - 4, true), GOLDEN_RATIO);
  return (hash >>> (32 - SLOT_BITS)) & ~1;
}

function spells(key: string, bytes: Uint8Array, start: number, end: number): boolean {
  if (key.length !== end - start) return false;
  for (let at = start; at < end; at++) if (key.charCodeAt(at - start) !== bytes[at]) return false;
  return true;
}
