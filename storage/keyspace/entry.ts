import { isRedisKind } from '../../filters/families/traits.ts';
import type { Filter } from '../../filters/filter.ts';
import { type Head, isHead } from '../../filters/parts/head.ts';
import { chargedBytes } from '../../kernel/index.ts';
import { isStored, type Rebuild } from './rebuild.ts';
import { SOURCE_BYTES, type Source } from './source.ts';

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

/** What a key holds. */
export type Contents = Filter | Head;

/** What a key counts against the limit, apart from its arrays and any rebuild. */
function objectBytes(key: string, contents: Contents): number {
  if (isHead(contents)) return keyBytes(key) + contents.objectBytes;
  const nativeBytes =
    (isRedisKind(contents) ? 0 : NATIVE_OBJECT_BYTES) + (contents.isFollowed ? SOURCE_BYTES : 0);
  return keyBytes(key) + nativeBytes + (contents.family === 'cuckoo' ? CUCKOO_OBJECT_BYTES : 0);
}

/** What an entry counts against the limit, apart from its arrays. */
export function entryBytes({ key, contents, rebuild }: Entry): number {
  return objectBytes(key, contents) + rebuildBytes(rebuild);
}

/** What a key with this filter counts against the limit. */
export function storedBytes(key: string, filter: Filter): number {
  return filter.arrays.reduce(
    (sum, { length }) => sum + chargedBytes(length),
    objectBytes(key, filter),
  );
}

/** The same for an entry, with the state of any rebuild but not its new filter. */
export function usedBytes(entry: Entry): number {
  if (entry.head) return entryBytes(entry);
  return storedBytes(entry.key, entry.filter) + rebuildBytes(entry.rebuild);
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
  head: Head | undefined = undefined;
  expiresAtMs: bigint | undefined = undefined;
  queueSlot = 0;
  epoch = 0;
  rebuild: Rebuild | undefined = undefined;
  source: Source | undefined = undefined;
  warnings = 0;
  reviewedItems = 0;
  refusedAtItems: number | undefined = undefined;
}

/** A key and what it holds. A key that is renamed, moved or replaced gets a new entry. */
export type Entry = FilterEntry | HeadEntry;

export interface FilterEntry<Type extends Filter = Filter> extends AnyEntry {
  readonly filter: Type;
  readonly head: undefined;
}

export type FollowedEntry = FilterEntry & { readonly source: Source };

export interface HeadEntry extends AnyEntry {
  readonly filter: undefined;
  readonly head: Head;
}

export function newEntry(key: string, contents: Contents, snapshotNumber: number): Entry {
  const entry = new AnyEntry(key, isHead(contents) ? undefined : contents, snapshotNumber);
  if (isHead(contents)) entry.edit().head = contents;
  return entry as Entry;
}

class AnyEntry {
  /** Its place in the database's list of entries. */
  slot = 0;
  /** `usedAtSeconds` and `tally` in one small integer, which saves each key 8 bytes. */
  private state = 0;
  private extras: Extras | undefined = undefined;

  constructor(
    readonly key: string,
    readonly filter: Filter | undefined,
    /**
     * The number of the latest snapshot that has encoded this entry, or that began before it
     * existed.
     */
    public snapshotNumber: number,
  ) {}

  get head(): Head | undefined {
    return this.extras?.head;
  }

  get contents(): Contents {
    return this.filter ?? (this.head as Head);
  }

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

  /** Undefined unless its filter is FOLLOWED. */
  get source(): Source | undefined {
    return this.extras?.source;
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
