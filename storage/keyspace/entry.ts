import { isRedisKind } from '../../filters/families.ts';
import type { Filter } from '../../filters/filter.ts';
import { isStored, type Rebuild } from './rebuild.ts';

/** The entry, its string and its places in the index, the list and the expiry queue. */
const ENTRY_OBJECT_BYTES = 192;
/** The options that a filter of Bloomery's own kinds keeps. */
const NATIVE_OBJECT_BYTES = 256;
/** A rebuild's state, and its new filter's options. */
const REBUILD_OBJECT_BYTES = 512;

export function keyBytes(key: string): number {
  return ENTRY_OBJECT_BYTES + key.length;
}

/** What an entry counts against the limit, apart from its arrays. */
export function entryBytes({ key, filter, rebuild }: Entry): number {
  const nativeBytes = isRedisKind(filter) ? 0 : NATIVE_OBJECT_BYTES;
  return keyBytes(key) + nativeBytes + rebuildBytes(rebuild);
}

export function rebuildBytes(rebuild: Rebuild | undefined): number {
  return isStored(rebuild) ? REBUILD_OBJECT_BYTES : 0;
}

/** What most keys lack. Keeping it apart saves each of them 24 bytes. */
class Extras {
  expiresAtMs: bigint | undefined = undefined;
  queueSlot = 0;
  epoch = 0;
  rebuild: Rebuild | undefined = undefined;
}

/** A key and its filter. A renamed or moved filter gets a new entry. */
export class Entry {
  /** Its place in the database's list of entries. */
  slot = 0;
  /** Whether the totals include its filter. */
  tally: 'counted' | 'open' | 'removed' = 'open';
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

  /** For changing any of those four. */
  edit(): Extras {
    this.extras ??= new Extras();
    return this.extras;
  }
}
