import { Heap, type Steps } from '../../kernel/index.ts';
import { Slicer } from '../slicer.ts';
import { WriteFeed } from '../write-feed.ts';
import { Database } from './database.ts';
import { Discards } from './discards.ts';
import type { Entry } from './entry.ts';
import { Locks } from './locks.ts';
import { RecentEntries } from './recent-entries.ts';
import { type Clock, steady } from './steady-clock.ts';
import { Totals } from './totals.ts';

/** A snapshot under way, which must see an entry before anything changes it. */
export interface SnapshotHook {
  /** `database` is the number that the entry's database had when the snapshot began. */
  beforeChange(database: number, entry: Entry): void;
  /** Writes a part, if writers have made it keep too much. Returns false if they have not. */
  repay(): boolean;
}

/** Follows single keys, for those who keep copies of them. */
export interface KeyObserver {
  keysIn(database: number): Iterable<string>;
  /** A write to the key is about to run, though it may change nothing. */
  beforeWrite(database: number, key: string): void;
  /** The key has appeared or gone, or its contents have changed other than by adds and deletes. */
  replaced(database: number, key: string): void;
}

/** Hears of writes by their keys' names, for clients that cache replies. */
export interface ChangeListener {
  /** The key is about to be written to, created or removed. */
  changed(key: string): void;
  allChanged(): void;
}

/** Everything a server holds. */
export class Store {
  readonly databases: readonly Database[];
  readonly heap = new Heap();
  readonly writes = new WriteFeed();
  readonly totals = new Totals();
  readonly recent = new RecentEntries();
  readonly locks = new Locks();
  readonly slicer = new Slicer();
  readonly discards = new Discards(this);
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
  listener: ChangeListener | undefined = undefined;
  /** Picks the keys that are being copied from another shard, which alone decides when they expire. */
  isArriving: ((key: string) => boolean) | undefined = undefined;
  snapshotNumber = 0;
  /** Whole seconds since the start. The owner keeps it current, so that commands need no clock. */
  seconds = 0;
  /** The time that rolling filters age by. */
  readonly steadyMs: Clock;
  private lastEpoch = 0;
  /** While this is set, no key expires. */
  stoppedAtMs: number | undefined;

  constructor(
    databaseCount: number,
    private readonly clock: Clock = Date.now,
  ) {
    this.steadyMs = steady(clock);
    this.heap.releaseDiscarded = this.discards.releaseSome;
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
    entry.edit().epoch ||= ++this.lastEpoch;
    return entry.epoch;
  }

  /**
   * Runs `work` with the clock stopped, so that no key expires midway, and records its writes as
   * one transaction.
   */
  atomically(work: () => void): void {
    const end = this.beginAtomic();
    try {
      work();
    } finally {
      end?.();
    }
  }

  /** The same as `atomically`. A command that pauses in it has a clock and a recording of its own. */
  *atomicallyInSteps(steps: Steps): Steps {
    const end = this.beginAtomic();
    try {
      yield* steps;
    } finally {
      end?.();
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

  /** Returns what ends it, unless it is part of a larger transaction. */
  private beginAtomic(): (() => void) | undefined {
    const { writes, stoppedAtMs } = this;
    if (writes.isInTransaction) return undefined;
    this.stoppedAtMs ??= this.clock();
    writes.beginTransaction();
    return () => {
      writes.endTransaction();
      this.stoppedAtMs = stoppedAtMs;
    };
  }
}
