import type { Steps } from '../../kernel/index.ts';
import type { CuckooChain } from './chain.ts';

/** The share of slots in use, and the rate that follows from it. */
export function* estimateCuckoo({ tables, items }: CuckooChain): Steps<{
  slots: number;
  load: number;
  error: number;
}> {
  let slots = 0;
  let noMatchChance = 1;
  for (const table of tables) {
    const used = tables.length === 1 ? items : yield* table.countUsed();
    // A lookup compares with the fingerprints in two buckets, and each may match by chance.
    noMatchChance *= (1 - 1 / (2 ** table.width - 1)) ** ((2 * used) / table.buckets);
    slots += table.slots;
  }
  return { slots, load: items / slots, error: 1 - noMatchChance };
}
