import type { CuckooChain } from './chain.ts';
import type { Table } from './table.ts';

export function usedSlots(table: Table): number {
  let used = 0;
  table.visit(() => used++);
  return used;
}

/** The share of slots in use, and the rate that follows from it. */
export function estimateCuckoo({ tables, items }: CuckooChain): {
  slots: number;
  load: number;
  error: number;
} {
  let slots = 0;
  let noMatchChance = 1;
  for (const table of tables) {
    const used = tables.length === 1 ? items : usedSlots(table);
    // A lookup compares with the fingerprints in two buckets, and each may match by chance.
    noMatchChance *= (1 - 1 / (2 ** table.width - 1)) ** ((2 * used) / table.buckets);
    slots += table.slots;
  }
  return { slots, load: items / slots, error: 1 - noMatchChance };
}
