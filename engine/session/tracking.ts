// Client-side caching: which clients have read which keys, and so must hear when those change.
// As in Redis, a key's name counts whichever database it is in.

import type { ChangeListener } from '../../storage/keyspace/store.ts';
import type { Host } from './host.ts';
import type { Session } from './session.ts';
import { Tracker, type TrackingOptions } from './tracker.ts';

const MAX_TABLE_BYTES = 64 * 1024 * 1024;
/** What the table takes for a key, beyond its name, and for each client that has read it. */
const KEY_BYTES = 256;
const READER_BYTES = 64;
/** Finding a Map's oldest key steps over all that were deleted, so it is done once for many. */
const EXTRA_EVICTED_SHARE = 1 / 256;

export class Tracking implements ChangeListener {
  /** How many pairs of a key and a client there are. */
  items = 0;
  readonly trackers = new Set<Tracker>();
  /** Oldest first. */
  private readonly readers = new Map<string, Set<Tracker>>();
  private keyBytes = 0;
  private readonly broadcasters = new Set<Tracker>();
  private readonly due = new Set<Tracker>();

  constructor(
    private readonly host: Pick<Host, 'store'>,
    private readonly settings: { readonly 'tracking-table-max-keys': number },
  ) {}

  get keys(): number {
    return this.readers.size;
  }

  get hasDue(): boolean {
    return this.due.size > 0;
  }

  start(session: Session, options: TrackingOptions, receiver: Session): void {
    const modes = session.editModes();
    modes.tracker ??= new Tracker(session, options, receiver);
    Object.assign(modes.tracker, { options, receiver, isRedirectBroken: false });
    this.trackers.add(modes.tracker);
    if (options.prefixes) this.broadcasters.add(modes.tracker);
    this.host.store.listener = this;
  }

  stop({ modes }: Session): void {
    const tracker = modes?.tracker;
    if (!tracker) return;
    modes.tracker = undefined;
    for (const set of [this.trackers, this.broadcasters, this.due]) set.delete(tracker);
    for (const key of tracker.keys) this.forget(tracker, key);
    // With no such client, writes pay nothing for them.
    if (this.trackers.size === 0) this.host.store.listener = undefined;
  }

  remember(tracker: Tracker, key: string): void {
    if (tracker.keys.has(key)) return;
    if (!this.readers.has(key)) this.keyBytes += KEY_BYTES + key.length;
    this.readers.set(key, (this.readers.get(key) ?? new Set()).add(tracker));
    tracker.keys.add(key);
    this.items++;
    this.fitToLimits();
  }

  /** Makes room by invalidating the oldest keys, as if they had changed. */
  fitToLimits(): void {
    const mostKeys = this.settings['tracking-table-max-keys'] || Number.POSITIVE_INFINITY;
    const fits = (): boolean =>
      this.keys <= mostKeys && this.keyBytes + READER_BYTES * this.items <= MAX_TABLE_BYTES;
    if (fits()) return;
    let extraKeys = Math.floor(this.keys * EXTRA_EVICTED_SHARE);
    for (const key of this.readers.keys()) {
      if (fits() && extraKeys-- === 0) return;
      this.invalidateReaders(key);
    }
  }

  changed(key: string): void {
    const writer = this.host.store.call?.writer;
    this.invalidateReaders(key, writer);
    for (const tracker of this.broadcasters)
      if (tracker.wantsBroadcastOf(key)) this.notify(tracker, key, writer);
  }

  allChanged(): void {
    for (const tracker of this.trackers) {
      tracker.keys.clear();
      this.notify(tracker);
    }
    this.readers.clear();
    this.items = 0;
    this.keyBytes = 0;
  }

  /** Call before replies are sent, so that a client hears of its own write along with the reply. */
  deliver(): void {
    for (const tracker of this.due) {
      this.due.delete(tracker);
      tracker.deliver();
    }
  }

  private invalidateReaders(key: string, writer?: object): void {
    for (const tracker of this.readers.get(key) ?? []) {
      this.forget(tracker, key);
      this.notify(tracker, key, writer);
    }
  }

  private forget(tracker: Tracker, key: string): void {
    const readers = this.readers.get(key) as Set<Tracker>;
    readers.delete(tracker);
    tracker.keys.delete(key);
    this.items--;
    if (readers.size > 0) return;
    this.readers.delete(key);
    this.keyBytes -= KEY_BYTES + key.length;
  }

  /** Without a key, it is for all of them. */
  notify(tracker: Tracker, key?: string, writer?: object): void {
    if (tracker.options.ignoresOwnWrites && tracker.session === writer) return;
    tracker.invalidate(key);
    this.due.add(tracker);
    tracker.receiver.link.flush();
  }
}
