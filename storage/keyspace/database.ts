import { type Filter, releaseFilter } from '../../filters/filter.ts';
import { isHead } from '../../filters/parts/head.ts';
import { isPartKey } from '../../filters/parts/names.ts';
import { OutOfMemoryError } from '../../kernel/index.ts';
import type { Request } from '../../protocol/request.ts';
import {
  type Contents,
  type Entry,
  entryBytes,
  type FilterEntry,
  type FollowedEntry,
  type HeadEntry,
  keyBytes,
  newEntry,
  rebuildBytes,
} from './entry.ts';
import { ExpiryQueue } from './expiry-queue.ts';
import { KeyIndex } from './key-index.ts';
import { failed, isStored, type Rebuild, releaseContents, secondFilterOf } from './rebuild.ts';
import { Source } from './source.ts';
import type { Store } from './store.ts';

/** V8's maps hold 2^24 entries, deleted ones included, and all the keys could fall in one. */
export const MAX_KEYS = 8_000_000;

/** The fields that SWAPDB exchanges. */
const CONTENTS = [
  'entries',
  'indexInSnapshot',
  'heads',
  'parts',
  'renamedHeads',
  'followed',
  'byKey',
  'expiring',
  'rebuilds',
] as const;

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
  entries: Entry[] = [];
  /** The database that these entries were in when the running snapshot began. SWAPDB moves them. */
  indexInSnapshot = 0;
  /** The entries of filters with PARTS, and those of their parts. */
  heads = new Set<HeadEntry>();
  parts = new Set<Entry>();
  /** The heads whose parts may still be named after a former key. */
  renamedHeads = new Set<HeadEntry>();
  /** The entries that have a source. */
  followed = new Set<FollowedEntry>();
  private byKey = new KeyIndex();
  private expiring = new ExpiryQueue();
  /** This database's share of `Store.rebuilds`. */
  private rebuilds = 0;
  private readonly watchers = new Map<string, Set<Watcher>>();

  constructor(
    readonly index: number,
    private readonly store: Store,
  ) {}

  get size(): number {
    return this.entries.length;
  }

  /** Parts are not counted. */
  get listedSize(): number {
    return this.size - this.parts.size;
  }

  get expiringSize(): number {
    let size = this.expiring.size;
    for (const { expiresAtMs } of this.heads) size += Number(expiresAtMs !== undefined);
    return size;
  }

  get(key: string): Entry | undefined {
    const entry = this.byKey.get(key);
    if (entry === undefined || !this.hasExpired(entry)) return entry;
    if (this.store.expiry === 'delete' && !this.isInUse(entry)) this.expire(entry);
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

  /** Unlike `get`, this never expires the key, and returns it even if its time has passed. */
  stored(key: string): Entry | undefined {
    return this.byKey.get(key);
  }

  /** A head does not expire in this sense: it stays until its parts have been deleted. See `isHeadGone`. */
  hasExpired(entry: Entry): boolean {
    return (
      entry.expiresAtMs !== undefined && !entry.head && this.isDue(entry.key, entry.expiresAtMs)
    );
  }

  /** Whether KEYS and SCAN show the entry. */
  isListed(entry: Entry): boolean {
    if (this.store.isArriving?.(entry.key)) return false;
    if (entry.head) return !this.isHeadGone(entry);
    return !this.hasExpired(entry) && !this.parts.has(entry);
  }

  /** Whether a head was deleted or has passed its time, and only waits for its parts to go. */
  isHeadGone({ head, expiresAtMs }: HeadEntry): boolean {
    const isPast = expiresAtMs !== undefined && expiresAtMs < this.store.nowMs();
    return isPast || head.state.isDropped === true;
  }

  /** Must come before any change to an entry's filter. */
  beforeChange(entry: Entry): void {
    if (entry.epoch !== 0) entry.edit().epoch = 0;
    this.beforeGain(entry);
  }

  /** Replaces `beforeChange` for a change that never clears or moves a bit. It keeps the epoch. */
  beforeGain(entry: Entry): void {
    this.store.snapshot?.beforeChange(this.indexInSnapshot, entry);
    this.store.totals.reopen(this.index, entry);
    this.store.observer?.beforeWrite(this.index, entry.key);
    this.store.listener?.changed(entry.key);
    this.touch(entry.key);
  }

  /** Throws OutOfMemoryError unless a new key fits, in the place of `leaving` if that is given. */
  ensureRoomFor(key: string, leaving?: Entry): void {
    if (this.size >= MAX_KEYS)
      throw new OutOfMemoryError(`a database holds at most ${MAX_KEYS} keys`);
    const moreBytes = keyBytes(key) - (leaving ? keyBytes(leaving.key) : 0);
    if (moreBytes > 0) this.store.heap.ensureRoom(0, moreBytes);
  }

  /** Replaces whatever the key holds. A rebuild of the replaced filter fails. */
  set(key: string, filter: Filter, expiresAtMs?: bigint, rebuild?: Rebuild): FilterEntry;
  set(key: string, contents: Contents, expiresAtMs?: bigint, rebuild?: Rebuild): Entry;
  set(key: string, contents: Contents, expiresAtMs?: bigint, rebuild?: Rebuild): Entry {
    const replaced = this.byKey.get(key);
    const isAlike = !isHead(contents) && replaced?.filter?.family === contents.family;
    const overtaken = isAlike ? replaced?.rebuild : undefined;
    if (replaced) this.remove(replaced);
    const entry = newEntry(key, contents, this.store.snapshotNumber);
    entry.slot = this.entries.push(entry) - 1;
    entry.usedAtSeconds = this.store.seconds;
    this.byKey.add(entry);
    if (entry.head) this.heads.add(entry);
    else if (isPartKey(key)) this.parts.add(entry);
    if (entry.head?.state.formerKey !== undefined) this.renamedHeads.add(entry as HeadEntry);
    if (entry.filter?.isFollowed) {
      entry.edit().source = replaced?.source?.successor() ?? new Source();
      this.followed.add(entry as FollowedEntry);
    }
    this.store.heap.chargeObjects(entryBytes(entry));
    this.store.totals.add(this.index, entry);
    this.setExpiry(entry, expiresAtMs);
    this.store.observer?.replaced(this.index, key);
    if (rebuild) this.setRebuild(entry, rebuild);
    else if (overtaken)
      this.setRebuild(entry, { ...failed(overtaken, 'the key was replaced'), isFirst: false });
    return entry;
  }

  /** Releases the second filter of the rebuild that this replaces. */
  setRebuild(entry: Entry, rebuild: Rebuild | undefined): void {
    const dropped = secondFilterOf(this.swapRebuild(entry, rebuild));
    if (dropped) releaseFilter(dropped);
  }

  /** Must follow a change to an entry's filter that is neither an add nor a delete. A rebuild fails. */
  afterOverwrite(entry: Entry, cause: string): void {
    this.failRebuild(entry, cause);
    entry.source?.reset();
    this.store.observer?.replaced(this.index, entry.key);
  }

  /** Does nothing to an entry with no rebuild. */
  failRebuild(entry: Entry, cause: string): void {
    if (entry.rebuild) this.setRebuild(entry, failed(entry.rebuild, cause));
  }

  /** Gives the key to the filter that its rebuild has filled, or to one that was `built` from that. */
  commitRebuild(entry: Entry, built?: Filter): void {
    const { source, rebuild } = entry;
    const successor = secondFilterOf(this.swapRebuild(entry, undefined));
    if (source?.claimant?.rebuildId !== rebuild?.id) source?.reset();
    if (built && successor) releaseFilter(successor);
    const next = built ?? successor;
    if (!next) this.store.observer?.replaced(this.index, entry.key);
    else this.succeed(entry, next);
  }

  /** Replaces a filter with the one that a rebuild has for it. The key keeps its expiry, and its follower. */
  succeed({ key, expiresAtMs, source }: Entry, filter: Filter, rebuild?: Rebuild): Entry {
    const entry = this.set(key, filter, expiresAtMs, rebuild);
    if (source) entry.source?.takeClaimFrom(source);
    return entry;
  }

  setExpiry(entry: Entry, expiresAtMs: bigint | undefined): void {
    this.beforeGain(entry);
    const queue = entry.head ? undefined : this.expiring;
    if (entry.expiresAtMs !== undefined) queue?.remove(entry);
    if (entry.expiresAtMs !== expiresAtMs) entry.edit().expiresAtMs = expiresAtMs;
    if (expiresAtMs !== undefined) queue?.add(entry);
  }

  /** Removes an entry, and any rebuild of it. What the entry holds is not released. */
  detach(entry: Entry): void {
    this.setExpiry(entry, undefined);
    if (entry.rebuild) this.setRebuild(entry, undefined);
    const last = this.entries.pop() as Entry;
    if (last !== entry) {
      this.entries[entry.slot] = last;
      last.slot = entry.slot;
    }
    this.byKey.delete(entry);
    if (entry.head) for (const heads of [this.heads, this.renamedHeads]) heads.delete(entry);
    this.parts.delete(entry);
    if (entry.source) this.followed.delete(entry as FollowedEntry);
    this.store.heap.chargeObjects(-entryBytes(entry));
    this.store.totals.remove(this.index, entry);
    this.store.observer?.replaced(this.index, entry.key);
  }

  remove(entry: Entry): void {
    this.detach(entry);
    releaseContents(entry.contents);
  }

  /** Removes every entry at once. Their memory is released in slices. */
  clear(): void {
    const { store, index, entries } = this;
    if (entries.length === 0) return;
    this.announceReplacement(this);
    store.totals.clear(index);
    store.rebuilds -= this.rebuilds;
    this.rebuilds = 0;
    this.entries = [];
    this.heads = new Set();
    this.renamedHeads = new Set();
    this.parts = new Set();
    this.followed = new Set();
    this.byKey = new KeyIndex();
    this.expiring = new ExpiryQueue();
    store.discards.add(this.indexInSnapshot, entries);
  }

  /** Exchanges all entries with another database. Rebuilds fail, since adds name the old database. */
  swap(other: Database): void {
    for (const database of [this, other]) {
      for (const entry of database.rebuilds > 0 ? database.entries : [])
        if (entry.rebuild) database.failRebuild(entry, 'the database was swapped');
      for (const { source } of database.followed) source.reset();
      database.announceReplacement(this, other);
    }
    this.store.totals.swap(this.index, other.index);
    const [mine, theirs] = [this, other].map((database) =>
      Object.fromEntries(CONTENTS.map((name) => [name, database[name]])),
    );
    Object.assign(this, theirs);
    Object.assign(other, mine);
  }

  /** Deletes a key that has expired, even if it is in use. */
  expireIfDue(key: string): void {
    const entry = this.byKey.get(key);
    if (entry && this.store.expiry === 'delete' && this.hasExpired(entry)) this.expire(entry);
  }

  /** Deletes the entry that expired first. Returns false if none has. */
  expireOne(): boolean {
    const entry = this.expiring.earliest;
    if (!entry || !this.hasExpired(entry) || this.isInUse(entry)) return false;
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

  /** Tells those who follow this database's keys that any which is in `sources` is about to change. */
  private announceReplacement(...sources: Database[]): void {
    const { index, store } = this;
    const changes = (key: string): boolean => sources.some(({ byKey }) => byKey.get(key));
    for (const key of this.watchers.keys()) if (changes(key)) this.touch(key);
    for (const key of store.observer?.keysIn(index) ?? []) {
      if (!changes(key)) continue;
      store.observer?.beforeWrite(index, key);
      store.observer?.replaced(index, key);
    }
    store.listener?.allChanged();
  }

  private swapRebuild(entry: Entry, rebuild: Rebuild | undefined): Rebuild | undefined {
    this.beforeGain(entry);
    const old = entry.rebuild;
    entry.edit().rebuild = rebuild;
    const more = Number(isStored(rebuild)) - Number(isStored(old));
    this.rebuilds += more;
    this.store.rebuilds += more;
    this.store.heap.chargeObjects(rebuildBytes(rebuild) - rebuildBytes(old));
    return old;
  }

  /** A call that runs in slices sees the time of its start, so its keys stay until it ends. */
  private isInUse({ key }: Entry): boolean {
    return this.store.locks.isHeld(this.index, key);
  }

  private isDue(key: string, expiresAtMs: bigint): boolean {
    const { store } = this;
    if (store.expiry === 'ignore' || store.call?.isAccepted) return false;
    return expiresAtMs < store.nowMs() && !store.isArriving?.(key);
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
