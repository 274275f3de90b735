import { Heap } from '../../kernel/index.ts';
import { WriteFeed } from '../write-feed.ts';
import { Database } from './database.ts';
import type { Entry } from './entry.ts';
import { RecentEntries } from './recent-entries.ts';
import { type Clock, steady } from './steady-clock.ts';
import { Totals } from './totals.ts';

/** A snapshot under way, which must see an entry before anything changes it. */
export interface SnapshotHook {
  beforeChange(database: Database, entry: Entry): void;
}

/** Follows single keys, for those who keep copies of them. */
export interface KeyObserver {
  /** A write to the key is about to run, though it may change nothing. */
  beforeWrite(database: number, key: string): void;
  /** The key has appeared or gone, or its contents have changed other than by adds and deletes. */
  replaced(database: number, key: string): void;
}

/** Everything a server holds. */
export class Store {
  readonly databases: readonly Database[];
  readonly heap = new Heap();
  readonly writes = new WriteFeed();
  readonly totals = new Totals();
  readonly recent = new RecentEntries();
  /**
   * What happens to an expired key. A replica hides it until its primary deletes it. A replay
   * ignores expiry, since the deletions are among the replayed writes.
   */
  expiry: 'delete' | 'hide' | 'ignore' = 'delete';
  expiredKeys = 0;
  /** The rebuilds that a snapshot would hold. While there are any, Redis cannot load it. */
  rebuilds = 0;
  snapshot: SnapshotHook | undefined;
  observer: KeyObserver | undefined = undefined;
  snapshotNumber = 0;
  /** The time that rolling filters age by. */
  readonly steadyMs: Clock;
  private lastEpoch = 0;
  private stoppedAtMs: number | undefined;

  constructor(
    databaseCount: number,
    private readonly clock: Clock = Date.now,
  ) {
    this.steadyMs = steady(clock);
    this.databases = Array.from({ length: databaseCount }, (_, index) => new Database(index, this));
  }

  get size(): number {
    return this.databases.reduce((sum, database) => sum + database.size, 0);
  }

  nowMs(): number {
    return this.stoppedAtMs ?? this.clock();
  }

  /**
   * A number that stays the same for as long as the entry's filter only gains bits. Chunks that
   * were read within one epoch hold every item that the filter had when the first was read.
   */
  epochOf(entry: Entry): number {
    entry.epoch ||= ++this.lastEpoch;
    return entry.epoch;
  }

  /**
   * Runs `work` with the clock stopped, so that no key expires midway, and records its writes as
   * one transaction.
   */
  atomically(work: () => void): void {
    if (this.stoppedAtMs !== undefined) {
      work();
      return;
    }
    this.stoppedAtMs = this.clock();
    this.writes.beginTransaction();
    try {
      work();
    } finally {
      this.writes.endTransaction();
      this.stoppedAtMs = undefined;
    }
  }

  /** Deletes expired keys for about `budgetMs`. */
  expireDue(budgetMs: number): void {
    if (this.expiry !== 'delete') return;
    const deadlineMs = performance.now() + budgetMs;
    for (const database of this.databases) {
      while (database.expireOne() && performance.now() < deadlineMs);
    }
  }

  clear(): void {
    for (const database of this.databases) database.clear();
  }
}
