import type { Request } from '../../protocol/request.ts';
import type { Entry } from './entry.ts';

const SLOT_BITS = 13;
const SLOTS = 1 << SLOT_BITS;
const MAX_ENTRIES = SLOTS / 2;
/** Bounds the search, whatever keys a client chooses. */
const MAX_TRIED_SLOTS = 8;
const LONGEST_KEY_BYTES = 96;
const RECORD_WORDS = 2 ** 16;
const GOLDEN_RATIO = 0x9e3779b1 | 0;

/**
 * Finds an entry by the bytes of its key. Making a string of them, and looking that up in a Map,
 * costs more than a whole lookup in a filter, and clients use the same keys again and again.
 * It is packed tightly, to stay in the processor's cache, and starts afresh when it is full.
 */
export class RecentEntries {
  /** By open addressing, where each key's record starts; 0 in a free slot. */
  private readonly slots = new Uint16Array(SLOTS);
  /** For each key: its entry's number, its length, and its bytes as 32-bit words. */
  private readonly records = new Int32Array(RECORD_WORDS);
  private recordsEnd = 1;
  private entries: Entry[] = [];

  /** An entry with this argument for its key. It may be another database's, or removed since. */
  find(args: Request, index: number): Entry | undefined {
    const slot = this.slotFor(args.dataView, args.start(index), args.end(index));
    const record = slot < 0 ? 0 : this.slots[slot];
    return record === 0 ? undefined : this.entries[this.records[record]];
  }

  keep(args: Request, index: number, entry: Entry): void {
    if (
      this.entries.length === MAX_ENTRIES ||
      this.recordsEnd + 2 + LONGEST_KEY_BYTES / 4 > RECORD_WORDS
    )
      this.clear();
    const { records, slots } = this;
    const { dataView } = args;
    const start = args.start(index);
    const end = args.end(index);
    const slot = this.slotFor(dataView, start, end);
    if (slot < 0) return;
    if (slots[slot] === 0) {
      slots[slot] = this.recordsEnd;
      records[this.recordsEnd++] = this.entries.length;
      records[this.recordsEnd++] = end - start;
      for (let at = end; at > start; at -= 4) records[this.recordsEnd++] = wordBefore(dataView, at);
    }
    this.entries[records[slots[slot]]] = entry;
  }

  private clear(): void {
    this.slots.fill(0);
    this.recordsEnd = 1;
    this.entries = [];
  }

  /** The key's slot, or else a free one for it, or -1. */
  private slotFor(dataView: DataView, start: number, end: number): number {
    if (end - start > LONGEST_KEY_BYTES) return -1;
    let hash = 0;
    for (let at = end; at > start; at -= 4)
      hash = Math.imul(hash ^ (hash >>> 15) ^ wordBefore(dataView, at), GOLDEN_RATIO);
    for (let tried = 0; tried < MAX_TRIED_SLOTS; tried++) {
      const slot = ((hash >>> (32 - SLOT_BITS)) + tried) & (SLOTS - 1);
      const record = this.slots[slot];
      if (record === 0 || this.recordMatches(record, dataView, start, end)) return slot;
    }
    return -1;
  }

  private recordMatches(record: number, dataView: DataView, start: number, end: number): boolean {
    const { records } = this;
    if (records[record + 1] !== end - start) return false;
    for (let at = end, word = record + 2; at > start; at -= 4, word++) {
      if (records[word] !== wordBefore(dataView, at)) return false;
    }
    return true;
  }
}

/**
 * Keys are read backwards, four bytes at a time. The last read may include part of the `$N\r\n`
 * before the key, which is the same for all keys of one length.
 */
function wordBefore(dataView: DataView, at: number): number {
  return dataView.getInt32(at - 4, true);
}
