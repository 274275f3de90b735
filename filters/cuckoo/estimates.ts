import type { Steps } from '../../kernel/index.ts';
import type { CuckooChain } from './chain.ts';

/** The share of slots in use, and the rate that follows from it. */
export function* estimateCuckoo({ tables, items, slots }: CuckooChain): Steps<{
  slots: number;
  load: number;
  error: number;
}> {
  let error = 0;
  for (const table of tables)
    error += (1 - error) * table.rateWith(tables.length === 1 ? items : yield* table.countUsed());
  return { slots, load: items / slots, error };
}
