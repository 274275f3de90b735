// Passes the writes of single keys on to their mirrors.

import type { Session } from '../../engine/session/session.ts';
import { familyOfType } from '../../filters/families/traits.ts';
import { CommandWriter } from '../../protocol/command-writer.ts';
import type { KeyObserver, Store } from '../../storage/keyspace/store.ts';
import type { Commands } from '../../storage/recording.ts';
import type { WriteTap } from '../../storage/write-feed.ts';
import { Mirror } from './mirror.ts';

/** A mirror applies these. Whatever else changes a filter reports that it was replaced. */
const ITEM_WRITES = new Set([
  'BF.INSERT',
  'BF.DEL',
  'BF.ADVANCE',
  'CF.INSERT',
  'CF.DEL',
  'CF.MDEL',
  'CF.COMPACT',
]);
const KEPT_BUFFER_BYTES = 1024 * 1024;

class MirroredKey {
  readonly mirrors = new Set<Mirror>();
  private readonly pending = new CommandWriter();
  private pendingCount = 0;

  constructor(
    readonly database: number,
    readonly name: string,
  ) {}

  record(command: Commands): void {
    if (Buffer.isBuffer(command)) {
      this.pending.raw(command);
      this.pendingCount++;
      return;
    }
    this.flush();
    for (const mirror of this.mirrors) mirror.forward(command, 1);
  }

  readonly flush = (): void => {
    if (this.pendingCount === 0) return;
    for (const mirror of this.mirrors) mirror.forward(this.pending.view(), this.pendingCount);
    this.pending.reset(KEPT_BUFFER_BYTES);
    this.pendingCount = 0;
  };
}

export class MirroredKeys implements KeyObserver {
  /** For each database, by name. */
  private readonly keys: Map<string, MirroredKey>[] = [];
  /** The keys that each session has written to since its replies last left. */
  private readonly written = new WeakMap<object, Set<MirroredKey>>();
  private readonly dirty = new Set<MirroredKey>();
  private count = 0;

  constructor(
    private readonly store: Store,
    /** Called for a mirror that has just been sent something. */
    private readonly checkOn: (mirror: Mirror) => void,
  ) {}

  add(session: Session, name: string, isLeased: boolean): Mirror {
    const { index } = session.db;
    this.keys[index] ??= new Map();
    const key = this.keys[index].get(name) ?? new MirroredKey(index, name);
    this.keys[index].set(name, key);
    const mirror = new Mirror(session, isLeased, key.flush);
    key.mirrors.add(mirror);
    if (this.count++ === 0) this.attach(true);
    this.attendSoon(key);
    return mirror;
  }

  remove(mirror: Mirror): void {
    for (const keys of this.keys) {
      for (const key of keys?.values() ?? [])
        if (key.mirrors.delete(mirror) && key.mirrors.size === 0) keys.delete(key.name);
    }
    if (--this.count === 0) this.attach(false);
  }

  /** The mirrors of the keys that a session has written to, once those writes have been sent. */
  takeMirrorsFor(session: Session): Mirror[] {
    const keys = this.written.get(session);
    const mirrors: Mirror[] = [];
    for (const key of keys ?? []) {
      key.flush();
      mirrors.push(...key.mirrors);
    }
    keys?.clear();
    return mirrors;
  }

  flush(): void {
    for (const key of this.dirty) key.flush();
  }

  /** Call each second, so that a mirror with no filter still hears from us. */
  heartbeat(): void {
    for (const keys of this.keys) for (const key of keys?.values() ?? []) this.attendSoon(key);
  }

  keysIn(database: number): Iterable<string> {
    return this.keys[database]?.keys() ?? [];
  }

  beforeWrite(database: number, name: string): void {
    const key = this.keys[database]?.get(name);
    const writer = this.store.call?.writer;
    if (key && writer) this.written.set(writer, (this.written.get(writer) ?? new Set()).add(key));
  }

  replaced(database: number, name: string): void {
    const key = this.keys[database]?.get(name);
    if (!key) return;
    key.flush();
    for (const mirror of key.mirrors) mirror.reset();
    this.attendSoon(key);
  }

  private readonly tap: WriteTap = (database, command, name, bytes) => {
    const key = this.keys[database]?.get(name);
    if (!key || !ITEM_WRITES.has(command)) return;
    key.record(bytes);
    this.attendSoon(key);
  };

  /** With no mirror, writes pay nothing for them. */
  private attach(isAttached: boolean): void {
    this.store.observer = isAttached ? this : undefined;
    this.store.writes.tap = isAttached ? this.tap : undefined;
  }

  /** A copy must not begin in the middle of a command. */
  private attendSoon(key: MirroredKey): void {
    if (this.dirty.size === 0) setImmediate(this.attend);
    this.dirty.add(key);
  }

  private readonly attend = (): void => {
    const keys = [...this.dirty];
    this.dirty.clear();
    for (const key of keys) {
      key.flush();
      for (const mirror of key.mirrors) {
        if (mirror.state === 'waiting') this.copyWhenFree(key, mirror);
        this.checkOn(mirror);
      }
    }
  };

  private copyWhenFree(key: MirroredKey, mirror: Mirror): void {
    const uses = [{ database: key.database, key: key.name, writes: false }];
    this.store.locks.runWith({ uses }, () => this.beginCopy(key, mirror));
  }

  private beginCopy({ database, name, flush }: MirroredKey, mirror: Mirror): void {
    if (mirror.state !== 'waiting' || mirror.isClosed) return;
    // The copy will hold any write that is still buffered.
    flush();
    const entry = this.store.databases[database].get(name);
    if (!entry) mirror.sendNone('the key does not exist');
    else if (entry.head) mirror.sendNone('it has PARTS, and needs a guard');
    else if (entry.filter.missing || entry.rebuild?.isFirst) mirror.sendNone('it is unfinished');
    else if (familyOfType(entry.filter.typeName)?.input !== 'items')
      mirror.sendNone('it is no Bloom or cuckoo filter');
    else void mirror.copy(entry.filter);
  }
}
