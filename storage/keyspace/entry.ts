import type { Filter } from '../../filters/filter.ts';
import type { Rebuild } from './rebuild.ts';

/** A key and its filter. A renamed or moved filter gets a new entry. */
export class Entry {
  /** Its place in the database's list of entries. */
  slot = 0;
  /** Its place in the expiry queue, while it has an expiry. */
  queueSlot = 0;
  /** Whether the totals include its filter. */
  tally: 'counted' | 'open' | 'removed' = 'open';
  expiresAtMs: bigint | undefined = undefined;
  /** See `Store.epochOf`. 0 until that is first called, and again after `Database.beforeChange`. */
  epoch = 0;
  rebuild: Rebuild | undefined = undefined;

  constructor(
    readonly key: string,
    readonly filter: Filter,
    /**
     * The number of the latest snapshot that has encoded this entry, or that began before it
     * existed.
     */
    public snapshotNumber: number,
  ) {}
}
