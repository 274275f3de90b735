import type { Filter } from '../../filters/filter.ts';
import { type Allocator, WITHOUT_BYTES } from '../../kernel/index.ts';
import type { Database } from '../../storage/keyspace/database.ts';
import { type Entry, storedBytes, usedBytes } from '../../storage/keyspace/entry.ts';
import type { Store } from '../../storage/keyspace/store.ts';

/** What a transaction will have done to one database. */
interface Outlook {
  /** Where the keys that it has not touched are. Undefined after a flush. */
  stored: Database | undefined;
  /** The bytes of each key that it has touched; undefined for one that it has deleted. */
  readonly sizes: Map<string, number | undefined>;
}

/**
 * Follows the keys that a transaction will create and delete, before any of it runs, to find the
 * most memory that its creations will need. Databases are given by number.
 */
export class Forecast {
  /** The database that the transaction has selected by this point. */
  selected: number;
  /** The most that it will have added to today's use, after any creation. It may be negative. */
  peakBytes = Number.NEGATIVE_INFINITY;
  private addedBytes = 0;
  private readonly outlooks: Outlook[] = [];
  private readonly dumped = new Set<string>();

  constructor(
    private readonly store: Store,
    selected: number,
  ) {
    this.selected = selected;
  }

  has(key: string, database = this.selected): boolean {
    const { stored, sizes } = this.outlookOf(database);
    return (sizes.has(key) ? sizes.get(key) : stored?.get(key)) !== undefined;
  }

  /** The key's filter, if the transaction has yet to touch the key. */
  storedFilter(key: string): Filter | undefined {
    const { stored, sizes } = this.outlookOf(this.selected);
    return sizes.has(key) ? undefined : stored?.get(key)?.filter;
  }

  /** Undefined for a missing key. */
  sizeOf(key: string, database = this.selected): number | undefined {
    const { stored, sizes } = this.outlookOf(database);
    if (sizes.has(key)) return sizes.get(key);
    const entry = stored?.get(key);
    return entry && usedBytes(entry);
  }

  /** Any filter that is there is freed only once the new one has been allocated. */
  create(key: string, sizeBytes: number, database = this.selected): void {
    this.allocate(sizeBytes);
    this.remove(key, database);
    this.outlookOf(database).sizes.set(key, sizeBytes);
  }

  /** For a command that leaves an existing key as it is. */
  createIfMissing(key: string, build: (allocator: Allocator) => Filter): void {
    if (!this.has(key)) this.create(key, storedBytes(key, build(WITHOUT_BYTES)));
  }

  allocate(sizeBytes: number): void {
    this.addedBytes += sizeBytes;
    this.peakBytes = Math.max(this.peakBytes, this.addedBytes);
  }

  remove(key: string, database = this.selected): void {
    const { stored, sizes } = this.outlookOf(database);
    const isKept = this.dumped.has(key) || (!sizes.has(key) && isBeingRead(stored?.get(key)));
    if (!isKept) this.addedBytes -= this.sizeOf(key, database) ?? 0;
    sizes.set(key, undefined);
  }

  move(key: string, newKey: string, database = this.selected): void {
    const sizeBytes = this.sizeOf(key);
    if (sizeBytes === undefined || (key === newKey && database === this.selected)) return;
    this.remove(newKey, database);
    if (this.dumped.has(key) || isBeingRead(this.outlookOf(this.selected).stored?.get(key)))
      this.dumped.add(newKey);
    this.outlookOf(this.selected).sizes.set(key, undefined);
    this.outlookOf(database).sizes.set(newKey, sizeBytes);
  }

  /** The reply keeps the key's arrays until it is read, so a delete will not free them. */
  dump(key: string): void {
    this.dumped.add(key);
  }

  flush(database = this.selected): void {
    const outlook = this.outlookOf(database);
    for (const key of outlook.sizes.keys()) this.remove(key, database);
    for (const entry of outlook.stored?.entries ?? []) {
      const { key } = entry;
      if (!outlook.sizes.has(key) && !this.dumped.has(key) && !isBeingRead(entry))
        this.addedBytes -= usedBytes(entry);
    }
    outlook.stored = undefined;
  }

  swap(one: number, other: number): void {
    [this.outlooks[one], this.outlooks[other]] = [this.outlookOf(other), this.outlookOf(one)];
  }

  private outlookOf(database: number): Outlook {
    this.outlooks[database] ??= { stored: this.store.databases[database], sizes: new Map() };
    return this.outlooks[database];
  }
}

/** A snapshot, a mirror or an unread dump keeps such a filter's arrays after it is deleted. */
function isBeingRead(entry: Entry | undefined): boolean {
  return entry?.filter?.arrays.some(({ freezer }) => freezer !== undefined) ?? false;
}
