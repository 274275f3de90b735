import type { Filter } from '../../filters/filter.ts';
import { type Allocator, WITHOUT_BYTES } from '../../kernel/index.ts';
import type { Database } from '../../storage/keyspace/database.ts';
import { type Entry, storedBytes, usedBytes } from '../../storage/keyspace/entry.ts';
import type { Store } from '../../storage/keyspace/store.ts';

/** What a key will hold at some point of a transaction. */
export interface Expected {
  readonly sizeBytes: number;
  /** A filter of the same shape, where that is known. It may have no bytes. */
  readonly model?: Filter;
  /** A snapshot, a mirror or an unread dump will keep its arrays, so a delete frees nothing. */
  readonly isKept?: boolean;
  /** The second filter of a rebuild that is under way. A first rebuild has none. */
  readonly rebuild?: Expected | 'first';
}

/** What a transaction will have done to one database. */
interface Outlook {
  /** Where the keys that it has not touched are. Undefined after a flush. */
  stored: Database | undefined;
  /** Undefined for a key that it has deleted. */
  readonly touched: Map<string, Expected | undefined>;
}

/**
 * Follows the keys that a transaction will create and delete, before any of it runs, to find the
 * most memory that its creations will need. Databases are given by number.
 */
export class Forecast {
  /** The most that it will have added to today's use, after any creation. It may be negative. */
  peakBytes = Number.NEGATIVE_INFINITY;
  /** Set by a call that changes the limit or the default sizes. Later calls cannot be foreseen. */
  hasEnded = false;
  private addedBytes = 0;
  private readonly outlooks: Outlook[] = [];

  constructor(
    private readonly store: Store,
    /** The database that the transaction has selected by this point. */
    public selected: number,
  ) {}

  get(key: string, database = this.selected): Expected | undefined {
    const { stored, touched } = this.outlookOf(database);
    const entry = stored?.get(key);
    return touched.has(key) ? touched.get(key) : entry && expectedOf(entry);
  }

  /** For a change that allocates nothing. Undefined deletes the key. */
  set(key: string, expected: Expected | undefined, database = this.selected): void {
    this.addedBytes += freeableBytes(expected) - freeableBytes(this.get(key, database));
    this.outlookOf(database).touched.set(key, expected);
  }

  /** What is there is freed only once `newBytes` have been allocated. */
  create(
    key: string,
    expected: Expected,
    database = this.selected,
    newBytes = expected.sizeBytes,
  ): void {
    this.peakBytes = Math.max(this.peakBytes, this.addedBytes + newBytes);
    this.set(key, expected, database);
  }

  /** For a command that leaves an existing key as it is. */
  createIfMissing(key: string, build: (allocator: Allocator) => Filter): void {
    if (!this.get(key)) this.create(key, expectedFilter(key, build(WITHOUT_BYTES)));
  }

  /** A move ends any rebuild. */
  move(key: string, newKey: string, database = this.selected): void {
    const moved = this.get(key);
    if (!moved || (key === newKey && database === this.selected)) return;
    this.set(key, undefined);
    this.set(newKey, { ...moved, rebuild: undefined }, database);
  }

  /** The reply keeps the key's arrays until it is read. */
  dump(key: string): void {
    const dumped = this.get(key);
    if (dumped) this.outlookOf(this.selected).touched.set(key, { ...dumped, isKept: true });
  }

  flush(database = this.selected): void {
    const outlook = this.outlookOf(database);
    for (const entry of outlook.stored?.entries ?? [])
      if (!outlook.touched.has(entry.key)) this.addedBytes -= freeableBytes(expectedOf(entry));
    for (const key of outlook.touched.keys()) this.set(key, undefined, database);
    outlook.stored = undefined;
  }

  swap(one: number, other: number): void {
    [this.outlooks[one], this.outlooks[other]] = [this.outlookOf(other), this.outlookOf(one)];
  }

  private outlookOf(database: number): Outlook {
    this.outlooks[database] ??= { stored: this.store.databases[database], touched: new Map() };
    return this.outlooks[database];
  }
}

export function expectedFilter(key: string, model: Filter): Expected {
  const isKept = model.arrays.some(({ freezer }) => freezer !== undefined);
  return { sizeBytes: storedBytes(key, model), model, isKept };
}

function expectedOf(entry: Entry): Expected {
  if (entry.head) return { sizeBytes: usedBytes(entry) };
  const { key, filter, rebuild } = entry;
  const second = rebuild?.target && expectedFilter(key, rebuild.target);
  return { ...expectedFilter(key, filter), rebuild: rebuild?.isFirst ? 'first' : second };
}

function freeableBytes(expected: Expected | 'first' | undefined): number {
  if (expected === undefined || expected === 'first') return 0;
  return (expected.isKept ? 0 : expected.sizeBytes) + freeableBytes(expected.rebuild);
}
