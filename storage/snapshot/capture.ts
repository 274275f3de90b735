import type { ByteArray } from '../../kernel/index.ts';
import { CHUNK_BYTES, FrozenArray } from '../frozen/frozen-array.ts';
import { UndoAccount } from '../frozen/undo-account.ts';
import type { Entry } from '../keyspace/entry.ts';
import { isStored } from '../keyspace/rebuild.ts';
import type { Store } from '../keyspace/store.ts';
import { MAGIC, MODULE_VALUE, Opcode, VERSION } from '../rdb/format.ts';
import { encodeMissing, MISSING_AUX, SOURCE_AUX } from '../rdb/missing-aux.ts';
import { writeRebuild } from '../rdb/rebuild-codec.ts';
import { writeFilter } from '../rdb/values.ts';
import { RdbWriter } from '../rdb/writer.ts';

/** A smaller array is cheaper to copy than to freeze. */
const SMALLEST_FROZEN_BYTES = 16 * 1024;
/** Small filters are gathered into parts of about this size: a few milliseconds' work. */
const PART_BYTES = 64 * 1024;

/** Aux fields: names and values stored at the head of an RDB file. */
export type Aux = Readonly<Record<string, string>>;

/**
 * The RDB encoding of a store as it was at one moment, produced a part at a time. Starting costs
 * only a copy of the lists of entries: each is encoded when its turn comes, or just before it changes.
 */
export class Capture extends RdbWriter {
  readonly account = new UndoAccount();
  private readonly snapshotNumber: number;
  private readonly unvisited: Entry[][];
  /** Encoded, and waiting for their turn. */
  private queue: (Buffer | FrozenArray)[] = [];
  private draining: (Buffer | FrozenArray)[] = [];
  private database = -1;

  constructor(store: Store, aux: Aux) {
    super();
    this.snapshotNumber = ++store.snapshotNumber;
    for (const database of store.databases) database.indexInSnapshot = database.index;
    this.unvisited = store.databases.map(({ entries }) => entries.slice());
    this.raw(Buffer.from(`${MAGIC}${String(VERSION).padStart(4, '0')}`));
    for (const [name, value] of Object.entries(aux)) this.auxField(name, value);
  }

  /** Encodes an entry, unless that is done or it is newer than the snapshot. */
  keep(database: number, entry: Entry): void {
    if (entry.snapshotNumber === this.snapshotNumber) return;
    entry.snapshotNumber = this.snapshotNumber;
    if (database !== this.database) {
      this.database = database;
      this.byte(Opcode.selectDatabase);
      this.length(database);
    }
    if (entry.filter?.missing) this.auxField(MISSING_AUX, encodeMissing(entry.filter.missing));
    if (entry.source) this.auxField(SOURCE_AUX, entry.source.encode());
    if (entry.expiresAtMs !== undefined) {
      this.byte(Opcode.expiryMs);
      this.int64(entry.expiresAtMs);
    }
    this.byte(MODULE_VALUE);
    this.text(entry.key);
    if (entry.filter && isStored(entry.rebuild)) writeRebuild(entry.filter, entry.rebuild, this);
    else writeFilter(entry.contents, this);
    if (this.sizeBytes >= PART_BYTES) this.enqueueEncoded();
  }

  /** The file, up to its checksum. Each part is valid until the next is asked for. */
  *parts(): Generator<Uint8Array, void> {
    const scratch = new Uint8Array(CHUNK_BYTES);
    for (const [database, entries] of this.unvisited.entries()) {
      for (const entry of entries) {
        this.keep(database, entry);
        if (this.queue.length > 0) yield* this.drain(scratch);
      }
    }
    this.byte(Opcode.end);
    this.enqueueEncoded();
    yield* this.drain(scratch);
  }

  /** Unfreezes the arrays that have not been written out. */
  abandon(): void {
    for (const part of [...this.draining, ...this.queue])
      if (part instanceof FrozenArray) part.thaw();
  }

  protected override arrayBytes(array: ByteArray): void {
    if (array.length < SMALLEST_FROZEN_BYTES) {
      super.arrayBytes(array);
      return;
    }
    this.enqueueEncoded();
    this.queue.push(new FrozenArray(array, this.account));
  }

  private auxField(name: string, value: string): void {
    this.byte(Opcode.aux);
    this.text(name);
    this.text(value);
  }

  private enqueueEncoded(): void {
    this.account.count(this.sizeBytes);
    this.queue.push(this.take());
  }

  private *drain(scratch: Uint8Array): Generator<Uint8Array, void> {
    while (this.queue.length > 0) {
      // Reversed, so that popping a part both keeps the order and frees it.
      this.draining = this.queue.reverse();
      this.queue = [];
      for (let part = this.draining.at(-1); part; part = this.draining.at(-1)) {
        if (part instanceof FrozenArray) {
          yield* part.chunks(scratch);
        } else {
          this.account.count(-part.length);
          yield part;
        }
        this.draining.pop();
      }
    }
  }
}
