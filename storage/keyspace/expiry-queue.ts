import type { Entry } from './entry.ts';

function expiresBefore(a: Entry, b: Entry): boolean {
  return (a.expiresAtMs as bigint) < (b.expiresAtMs as bigint);
}

/** The entries that have an expiry, as a binary heap with the earliest on top. */
export class ExpiryQueue {
  private readonly entries: Entry[] = [];

  get size(): number {
    return this.entries.length;
  }

  get earliest(): Entry | undefined {
    return this.entries[0];
  }

  add(entry: Entry): void {
    this.sift(entry, this.entries.length);
  }

  remove(entry: Entry): void {
    const last = this.entries.pop() as Entry;
    if (last !== entry) this.sift(last, entry.queueSlot);
  }

  /** Moves an entry from a vacant slot up or down to where it belongs. */
  private sift(entry: Entry, vacant: number): void {
    const { entries } = this;
    let slot = vacant;
    while (slot > 0 && expiresBefore(entry, entries[(slot - 1) >> 1])) {
      slot = this.moveInto(slot, (slot - 1) >> 1);
    }
    for (let child = 2 * slot + 1; child < entries.length; child = 2 * slot + 1) {
      if (child + 1 < entries.length && expiresBefore(entries[child + 1], entries[child])) child++;
      if (!expiresBefore(entries[child], entry)) break;
      slot = this.moveInto(slot, child);
    }
    entries[slot] = entry;
    entry.edit().queueSlot = slot;
  }

  private moveInto(vacant: number, occupied: number): number {
    this.entries[vacant] = this.entries[occupied];
    this.entries[vacant].edit().queueSlot = vacant;
    return occupied;
  }
}
