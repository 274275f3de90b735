import type { Filter } from '../../filters/filter.ts';

/** A key and its filter. A renamed or moved filter gets a new entry. */
export class Entry {
  /** Its place in the database's list of entries. */
  slot = 0;
  /** Its place in the expiry queue, while it has an expiry. */
  queueSlot = 0;
  /** Whether the totals include its filter. */
  tally: 'counted' | 'open' | 'removed' = 'open';
  expiresAtMs: bigint | undefined = undefined;
  /** See `Store.epochOf`. 0 until someone asks. */
  epoch = 0;

  constructor(
    readonly key: string,
    readonly filter: Filter,
    /** The latest snapshot that needs nothing more from this entry. */
    public snapshotNumber: number,
  ) {}
}
