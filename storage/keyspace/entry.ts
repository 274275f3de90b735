import { isRedisKind } from '../../filters/families.ts';
import type { Filter } from '../../filters/filter.ts';
import { isHead } from '../../filters/parts/head.ts';
import { isStored, type Rebuild } from './rebuild.ts';

/** The entry, its string and its places in the index, the list and the expiry queue. */
const ENTRY_OBJECT_BYTES = 192;
/** The options that a filter of Bloomery's own kinds keeps. */
const NATIVE_OBJECT_BYTES = 256;
/** A cuckoo filter's first table, and its list of them. */
const CUCKOO_OBJECT_BYTES = 128;
/** A rebuild's state, and its new filter's options. */
const REBUILD_OBJECT_BYTES = 512;

export function keyBytes(key: string): number {
  return ENTRY_OBJECT_BYTES + key.length;
}

/** What an entry counts against the limit, apart from its arrays. */
export function entryBytes({ key, filter, rebuild }: Entry): number {
  if (isHead(filter)) return keyBytes(key) + filter.objectBytes;
  const nativeBytes = isRedisKind(filter) ? 0 : NATIVE_OBJECT_BYTES;
  const cuckooBytes = filter.family === 'cuckoo' ? CUCKOO_OBJECT_BYTES : 0;
  return keyBytes(key) + nativeBytes + cuckooBytes + rebuildBytes(rebuild);
}

export function rebuildBytes(rebuild: Rebuild | undefined): number {
  return isStored(rebuild) ? REBUILD_OBJECT_BYTES : 0;
}

const TALLIES = ['open', 'counted', 'removed'] as const;
type Tally = (typeof TALLIES)[number];
const TALLY_BITS = 2;
const TALLY_MASK = (1 << TALLY_BITS) - 1;

/** What most keys lack. Keeping it apart saves each of them 48 bytes. */
class Extras {
  expiresAtMs: bigint | undefined = undefined;
  queueSlot = 0;
  epoch = 0;
  rebuild: Rebuild | undefined = undefined;
  warnings = 0;
  reviewedItems = 0;
  refusedAtItems: number | undefined = undefined;
}

/** A key and its filter. A renamed or moved filter gets a new entry. */
export class Entry {
  /** Its place in the database's list of entries. */
  slot = 0;
  /** `usedAtSeconds` and `tally` in one small integer, which saves each key 8 bytes. */
  private state = 0;
  private extras: Extras | undefined = undefined;

  constructor(
    readonly key: string,
    readonly filter: Filter,
    /**
     * The number of the latest snapshot that has encoded this entry, or that began before it
     * existed.
     */
    public snapshotNumber: number,
  ) {}

  /** Whether the totals include its filter. */
  get tally(): Tally {
    return TALLIES[this.state & TALLY_MASK];
  }

  set tally(tally: Tally) {
    this.state = (this.state & ~TALLY_MASK) | TALLIES.indexOf(tally);
  }

  /** When a command last used it, by `Store.seconds`. */
  get usedAtSeconds(): number {
    return this.state >> TALLY_BITS;
  }

  set usedAtSeconds(seconds: number) {
    this.state = (seconds << TALLY_BITS) | (this.state & TALLY_MASK);
  }

  get expiresAtMs(): bigint | undefined {
    return this.extras?.expiresAtMs;
  }

  /** Its place in the expiry queue, while it has an expiry. */
  get queueSlot(): number {
    return this.extras?.queueSlot ?? 0;
  }

  /** See `Store.epochOf`. 0 until that is first called, and again after `Database.beforeChange`. */
  get epoch(): number {
    return this.extras?.epoch ?? 0;
  }

  get rebuild(): Rebuild | undefined {
    return this.extras?.rebuild;
  }

  /** A bit for each concern that the log has warned of. */
  get warnings(): number {
    return this.extras?.warnings ?? 0;
  }

  /** How many items it had when it was last checked for concerns. */
  get reviewedItems(): number {
    return this.extras?.reviewedItems ?? 0;
  }

  /** How many items it had when it last refused one. */
  get refusedAtItems(): number | undefined {
    return this.extras?.refusedAtItems;
  }

  /** For changing what is in `Extras`. */
  edit(): Extras {
    this.extras ??= new Extras();
    return this.extras;
  }
}
