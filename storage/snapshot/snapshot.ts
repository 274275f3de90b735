import fs from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { crc64 } from '../../kernel/index.ts';
import { closeInBackground, discardFile, syncInBackground, writeFully } from '../disk/files.ts';
import type { Entry } from '../keyspace/entry.ts';
import type { SnapshotHook, Store } from '../keyspace/store.ts';
import { type Aux, Capture } from './capture.ts';

const SHORTEST_SLICE_MS = 1;
const LONGEST_SLICE_MS = 4;
/**
 * Syncing as we go keeps the operating system from ever blocking a write until the disk has caught
 * up.
 */
const SYNC_INTERVAL_BYTES = 16 * 1024 * 1024;

// The old values kept for a snapshot may use this share of the data set's memory, plus
// ALLOWED_BYTES. Past that, writers are slowed: for each further byte kept, they must write
// REPAYMENT bytes of the snapshot. So memory grows by at most another 1/REPAYMENT of the data set.
const ALLOWED_SHARE = 0.04;
const ALLOWED_BYTES = 8 * 1024 * 1024;
const REPAYMENT = 16;
/** What one short command pays, whoever made the debt. A long one pays it all, between its steps. */
const MOST_REPAID_BYTES = 2 * 1024 * 1024;

/** Writes a store, as it is now, to a new file. One runs at a time. */
export class Snapshot implements SnapshotHook {
  sizeBytes = 0;
  private readonly fd: number;
  private readonly capture: Capture;
  private readonly parts: Generator<Uint8Array, void>;
  private readonly allowedBytes: number;
  private crc = 0n;
  private state: 'writing' | 'written' | 'closed' = 'writing';
  private failure: unknown;
  private billedBytes = 0;
  private debtBytes = 0;
  private syncing: Promise<void> = Promise.resolve();

  constructor(
    private readonly store: Store,
    readonly path: string,
    aux: Aux,
  ) {
    this.fd = fs.openSync(path, 'wx');
    this.capture = new Capture(store, aux);
    this.parts = this.capture.parts();
    this.allowedBytes = ALLOWED_BYTES + ALLOWED_SHARE * store.heap.usedBytes;
    store.snapshot = this;
  }

  beforeChange(database: number, entry: Entry): void {
    const enoughBytes = this.sizeBytes + MOST_REPAID_BYTES;
    while (this.sizeBytes < enoughBytes && this.catchUp());
    if (this.state === 'writing') this.capture.keep(database, entry);
  }

  catchUp(): boolean {
    const { account } = this.capture;
    const isOver = account.heldBytes > this.allowedBytes;
    this.debtBytes = isOver
      ? this.debtBytes + REPAYMENT * (account.totalBytes - this.billedBytes)
      : 0;
    const owes = this.debtBytes > 0 && this.state === 'writing';
    if (owes) {
      const before = this.sizeBytes;
      this.step();
      this.debtBytes -= this.sizeBytes - before;
    }
    this.billedBytes = account.totalBytes;
    return owes;
  }

  /** Writes and syncs the whole file before it returns. */
  finishNow(): void {
    while (this.step());
    if (this.failure) throw this.failure;
    fs.fdatasyncSync(this.fd);
  }

  /** Writes and syncs the file between other work. It ends early if the snapshot is closed. */
  async finishInBackground(): Promise<void> {
    let syncedBytes = 0;
    for (let idleSinceMs = performance.now(); this.state === 'writing'; ) {
      await nextTurn();
      // Take as long as the clients just did, so that neither side starves the other.
      const nowMs = performance.now();
      const deadlineMs =
        nowMs + Math.min(Math.max(nowMs - idleSinceMs, SHORTEST_SLICE_MS), LONGEST_SLICE_MS);
      this.writeUntil(deadlineMs);
      if (this.sizeBytes - syncedBytes >= SYNC_INTERVAL_BYTES) {
        syncedBytes = this.sizeBytes;
        await this.beginSync();
      }
      idleSinceMs = performance.now();
    }
    await this.beginSync();
    await this.syncing;
    if (this.failure) throw this.failure;
  }

  /** Stops, and removes the file unless it has been renamed. */
  close(): void {
    if (this.state === 'closed') return;
    this.detach('closed');
    discardFile(this.path);
    this.syncing.then(() => closeInBackground(this.fd));
  }

  private writeUntil(deadlineMs: number): void {
    const { account } = this.capture;
    const before = account.totalBytes;
    while (this.step() && performance.now() < deadlineMs);
    // Writers are not charged for the memory that the snapshot used for its own encoding.
    this.billedBytes += account.totalBytes - before;
  }

  /** Waits for the previous sync, and starts the next. */
  private async beginSync(): Promise<void> {
    await this.syncing;
    if (this.state !== 'closed')
      this.syncing = syncInBackground(this.fd).catch((error) => this.fail(error));
  }

  /** Writes one part. Never throws, since a client's command may be the caller. */
  private step(): boolean {
    if (this.state !== 'writing') return false;
    try {
      const part = this.parts.next();
      if (part.done) {
        const trailer = Buffer.alloc(8);
        trailer.writeBigUInt64LE(this.crc);
        this.write(trailer);
        this.detach('written');
      } else {
        this.crc = crc64(part.value, this.crc);
        this.write(part.value);
      }
    } catch (error) {
      this.fail(error);
    }
    return this.state === 'writing';
  }

  private write(bytes: Uint8Array): void {
    writeFully(this.fd, [bytes], this.sizeBytes);
    this.sizeBytes += bytes.length;
  }

  private fail(error: unknown): void {
    this.failure ??= error;
    if (this.state === 'writing') this.detach('written');
  }

  private detach(state: 'written' | 'closed'): void {
    this.state = state;
    this.capture.abandon();
    if (this.store.snapshot === this) this.store.snapshot = undefined;
  }
}
