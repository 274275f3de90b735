import { type Filter, releaseFilter } from '../../filters/filter.ts';
import { OutOfMemoryError } from '../../kernel/index.ts';
import type { Request } from '../../protocol/request.ts';
import { Entry } from './entry.ts';
import { ExpiryQueue } from './expiry-queue.ts';
import { failed, isStored, type Rebuild } from './rebuild.ts';
import type { Store } from './store.ts';

/** V8's maps hold 2^24 entries, deleted ones included, so stay below half of that. */
export const MAX_KEYS = 8_000_000;
/** The entry, its string and its places in the map and the list. */
const ENTRY_OBJECT_BYTES = 192;

export function keyBytes(key: string): number {
  return ENTRY_OBJECT_BYTES + key.length;
}

/** `isStale` is set when a watched key may have changed. */
export interface Watcher {
  isStale: boolean;
}

/** One numbered keyspace. Keys are latin1 strings: one character a byte. */
export class Database {
  /**
   * Every entry, with no gaps: the last one fills a removed one's slot. Entries only ever move
   * down, so a walk from the top misses none that stayed, and a slot is all the cursor SCAN needs.
   */
  readonly entries: Entry[] = [];
  private readonly byKey = new Map<string, Entry>();
  private readonly expiring = new ExpiryQueue();
  private readonly watchers = new Map<string, Set<Watcher>>();

  constructor(
    readonly index: number,
    private readonly store: Store,
  ) {}

  get size(): number {
    return this.entries.length;
  }

  get expiringSize(): number {
    return this.expiring.size;
  }

  get(key: string): Entry | undefined {
    const entry = this.byKey.get(key);
    if (entry === undefined || !this.hasExpired(entry)) return entry;
    if (this.store.expiry === 'delete') this.expire(entry);
    return undefined;
  }

  /**
   * The same as `get`, for a key that is a request's argument. It is faster for recently used keys.
   */
  find(args: Request, index: number): Entry | undefined {
    const known = this.store.recent.find(args, index);
    if (known !== undefined && this.holds(known) && !this.hasExpired(known)) return known;
    const entry = this.get(args.text(index));
    if (entry) this.store.recent.keep(args, index, entry);
    return entry;
  }

  /** Unlike `get`, this never expires the key, so a command may ask after it has found the filter. */
  isUnfinished(key: string): boolean {
    return this.byKey.get(key)?.rebuild?.isUnfinished ?? false;
  }

  hasExpired(entry: Entry): boolean {
    const { expiresAtMs } = entry;
    return (
      expiresAtMs !== undefined &&
      this.store.expiry !== 'ignore' &&
      expiresAtMs < this.store.nowMs()
    );
  }

  /** Must come before any change to an entry's filter. */
  beforeChange(entry: Entry): void {
    entry.epoch = 0;
    this.beforeGain(entry);
  }

  /** Replaces `beforeChange` for a change that never clears or moves a bit. It keeps the epoch. */
  beforeGain(entry: Entry): void {
    this.store.snapshot?.beforeChange(this, entry);
    this.store.totals.reopen(entry);
    this.store.observer?.beforeWrite(this.index, entry.key);
    this.touch(entry.key);
  }

  /** Throws OutOfMemoryError unless a new key fits, in the place of `leaving` if that is given. */
  ensureRoomFor(key: string, leaving?: Entry): void {
    if (this.size >= MAX_KEYS)
      throw new OutOfMemoryError(`a database holds at most ${MAX_KEYS} keys`);
    const moreBytes = keyBytes(key) - (leaving ? keyBytes(leaving.key) : 0);
    if (moreBytes > 0) this.store.heap.ensureRoom(0, moreBytes);
  }

  /** Stores the filter under this key, replacing any filter that is there. A rebuild of that one fails. */
  set(key: string, filter: Filter, expiresAtMs?: bigint, rebuild?: Rebuild): Entry {
    const replaced = this.byKey.get(key);
    const overtaken = replaced?.filter.family === filter.family ? replaced.rebuild : undefined;
    if (replaced) this.remove(replaced);
    const entry = new Entry(key, filter, this.store.snapshotNumber);
    entry.slot = this.entries.push(entry) - 1;
    this.byKey.set(key, entry);
    this.store.heap.chargeObjects(keyBytes(key));
    this.store.totals.add(entry);
    this.setExpiry(entry, expiresAtMs);
    this.store.observer?.replaced(this.index, key);
    if (rebuild) this.setRebuild(entry, rebuild);
    else if (overtaken)
      this.setRebuild(entry, { ...failed(overtaken, 'the key was replaced'), isUnfinished: false });
    return entry;
  }

  /** Releases the successor of the rebuild that this replaces. */
  setRebuild(entry: Entry, rebuild: Rebuild | undefined): void {
    const dropped = this.swapRebuild(entry, rebuild)?.successor;
    if (dropped) releaseFilter(dropped);
  }

  /** Must follow a change to an entry's filter that is neither an add nor a delete. A rebuild fails. */
  afterOverwrite(entry: Entry, cause: string): void {
    this.failRebuild(entry, cause);
    this.store.observer?.replaced(this.index, entry.key);
  }

  /** Does nothing to an entry with no rebuild. */
  failRebuild(entry: Entry, cause: string): void {
    if (entry.rebuild) this.setRebuild(entry, failed(entry.rebuild, cause));
  }

  /** Gives the key to the filter that its rebuild has filled. */
  commitRebuild(entry: Entry): void {
    const successor = this.swapRebuild(entry, undefined)?.successor;
    if (successor) this.set(entry.key, successor, entry.expiresAtMs);
    else this.store.observer?.replaced(this.index, entry.key);
  }

  setExpiry(entry: Entry, expiresAtMs: bigint | undefined): void {
    this.beforeGain(entry);
    if (entry.expiresAtMs !== undefined) this.expiring.remove(entry);
    entry.expiresAtMs = expiresAtMs;
    if (expiresAtMs !== undefined) this.expiring.add(entry);
  }

  /** Removes an entry, and any rebuild of it. Returns its filter, without releasing that. */
  detach(entry: Entry): Filter {
    this.setExpiry(entry, undefined);
    if (entry.rebuild) this.setRebuild(entry, undefined);
    const last = this.entries.pop() as Entry;
    if (last !== entry) {
      this.entries[entry.slot] = last;
      last.slot = entry.slot;
    }
    this.byKey.delete(entry.key);
    this.store.heap.chargeObjects(-keyBytes(entry.key));
    this.store.totals.remove(entry);
    this.store.observer?.replaced(this.index, entry.key);
    return entry.filter;
  }

  remove(entry: Entry): void {
    releaseFilter(this.detach(entry));
  }

  clear(): void {
    while (this.size > 0) this.remove(this.entries[this.size - 1]);
  }

  /** Deletes the entry that expired first. Returns false if none has. */
  expireOne(): boolean {
    const entry = this.expiring.earliest;
    if (!entry || !this.hasExpired(entry)) return false;
    this.expire(entry);
    return true;
  }

  watch(key: string, watcher: Watcher): void {
    this.watchers.set(key, (this.watchers.get(key) ?? new Set()).add(watcher));
  }

  unwatch(key: string, watcher: Watcher): void {
    const watchers = this.watchers.get(key);
    if (watchers?.delete(watcher) && watchers.size === 0) this.watchers.delete(key);
  }

  private swapRebuild(entry: Entry, rebuild: Rebuild | undefined): Rebuild | undefined {
    this.beforeGain(entry);
    const old = entry.rebuild;
    entry.rebuild = rebuild;
    this.store.rebuilds += Number(isStored(rebuild)) - Number(isStored(old));
    return old;
  }

  private holds(entry: Entry): boolean {
    return entry.slot < this.size && this.entries[entry.slot] === entry;
  }

  private touch(key: string): void {
    if (this.watchers.size === 0) return;
    for (const watcher of this.watchers.get(key) ?? []) watcher.isStale = true;
  }

  private expire(entry: Entry): void {
    this.remove(entry);
    this.store.expiredKeys++;
    this.store.writes.record(this.index, ['DEL', entry.key]);
  }
}
