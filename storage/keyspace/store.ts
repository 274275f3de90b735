import { Heap } from '../../kernel/index.ts';
import { Slicer } from '../slicer.ts';
import { WriteFeed } from '../write-feed.ts';
import { Database } from './database.ts';
import { Discards } from './discards.ts';
import type { Entry, FollowedEntry } from './entry.ts';
import { Locks } from './locks.ts';
import { RecentEntries } from './recent-entries.ts';
import { type Clock, steady } from './steady-clock.ts';
import { Totals } from './totals.ts';

/** A snapshot under way, which must see an entry before anything changes it. */
export interface SnapshotHook {
  /** `database` is the number that the entry's database had when the snapshot began. */
  beforeChange(database: number, entry: Entry): void;
  /** Saves a little more, if writers have made it keep too many old bytes. Returns false if they have not. */
  catchUp(): boolean;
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

/** What the keyspace must know of the call that is running. */
export interface CallContext {
  readonly nowMs: number;
  /** No key expires during a write that was accepted earlier or elsewhere: its deletion comes as a write too. */
  readonly isAccepted: boolean;
  /** Stands for the call's client, if the call is a write. */
  readonly writer: object | undefined;
}

/** Everything a server holds. */
export class Store {
  readonly databases: readonly Database[];
  readonly heap = new Heap();
  readonly writes = new WriteFeed();
  readonly totals = new Totals();
  readonly recent = new RecentEntries();
  readonly locks = new Locks();
  /** For heads, while calls wait for their parts. They are apart so that no snapshot waits for another node. */
  readonly headLocks = new Locks();
  readonly slicer = new Slicer();
  readonly discards = new Discards(this);
  /**
   * What happens to an expired key. A replica hides it until its primary deletes it. A server that
   * is loading ignores expiry, since the deletions are among the writes in its log.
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
  /** The engine sets this for as long as a call runs, or one slice of it. */
  call: CallContext | undefined = undefined;

  constructor(
    databaseCount: number,
    readonly clock: Clock = Date.now,
  ) {
    this.steadyMs = steady(clock);
    this.heap.releaseDiscarded = this.discards.releaseSome;
    this.databases = Array.from({ length: databaseCount }, (_, index) => new Database(index, this));
  }

  get size(): number {
    return this.databases.reduce((sum, database) => sum + database.size, 0);
  }

  /** Each followed filter of every database. */
  *followed(): Generator<[database: number, entry: FollowedEntry], void> {
    for (const { index, followed } of this.databases)
      for (const entry of followed) yield [index, entry];
  }

  nowMs(): number {
    return this.call?.nowMs ?? this.clock();
  }

  /**
   * A number that stays the same for as long as the entry's filter only gains bits. Chunks that
   * were read within one epoch hold every item that the filter had when the first was read.
   */
  epochOf(entry: Entry): number {
    entry.edit().epoch ||= ++this.lastEpoch;
    return entry.epoch;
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
