import { randomBytes } from 'node:crypto';
import type { Listener } from './common/database.ts';
import { type Batch, BatchMaker } from './common/values.ts';
import { Condition } from './common/waiting.ts';

/** So much is kept for a server that comes back without its latest adds. */
const KEPT_BYTES = 32 * 1024 * 1024;
const BYTES_PER_BATCH = 512;

/** A stretch of the stream that has shown every new value of a column. */
export interface History {
  readonly id: string;
  /** Why the one before it ended. */
  readonly reason: string;
  /** Of the column, once it has been prepared. */
  fingerprint?: string;
}

const newHistory = (reason: string): History => ({ id: randomBytes(8).toString('hex'), reason });
const sizeOf = ({ bytes, bounds }: Batch): number =>
  bytes.length + bounds.byteLength + BYTES_PER_BATCH;

/** The latest values of a column, in numbered batches. It outlasts connections to the server. */
export class Tail implements Listener {
  history = newHistory('its follower is building it');
  readonly changed = new Condition();
  /** Is called when a batch has filled before anything asked for it. */
  onFull = (): void => {};
  /** The number of the next batch. */
  end = 0;
  private readonly maker = new BatchMaker();
  private readonly batches = new Map<number, Batch>();
  private keptBytes = 0;
  private deleted = 0;
  /** The batches from this number on are being sent, and must stay. */
  neededFrom = Number.POSITIVE_INFINITY;

  /** The number of the oldest batch that is kept. */
  get start(): number {
    return this.end - this.batches.size;
  }

  add(bytes: Buffer, from: number, to: number): void {
    if (this.maker.add(bytes, from, to)) {
      this.seal();
      this.onFull();
    }
    this.changed.notify();
  }

  countDeleted(rows: number): void {
    this.deleted += rows;
  }

  spoil(reason: string): void {
    this.history = newHistory(reason);
    this.changed.notify();
  }

  takeDeleted(): number {
    const { deleted } = this;
    this.deleted = 0;
    return deleted;
  }

  hasFrom(number: number): boolean {
    return number < this.end || !this.maker.isEmpty;
  }

  batch(number: number): Batch {
    if (number === this.end) this.seal();
    return this.batches.get(number) as Batch;
  }

  /** Puts all values so far into batches, and returns `end`. */
  seal(): number {
    if (this.maker.isEmpty) return this.end;
    for (let { start } = this; this.keptBytes > KEPT_BYTES && start < this.neededFrom; start++) {
      this.keptBytes -= sizeOf(this.batches.get(start) as Batch);
      this.batches.delete(start);
    }
    const batch = this.maker.take();
    this.keptBytes += sizeOf(batch);
    this.batches.set(this.end, batch);
    return ++this.end;
  }
}
