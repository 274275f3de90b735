// Gathers a column's values into batches, each of which becomes one command.

import { Readable } from 'node:stream';
import type { ItemType } from '../../../filters/filter.ts';
import { NOT_OF_TYPE, type Spans } from '../../../kernel/index.ts';

export type Batch = Spans & { readonly bytes: Buffer };

export interface Pausable {
  pause(): unknown;
  resume(): unknown;
}

/** More would build a little faster, but keep the server's other clients waiting. */
const [BATCH_BYTES, BATCH_VALUES] = [128 * 1024, 8192];
/** Below this, a loop is faster than a call to `copy`. */
const SHORT_BYTES = 64;
const BATCHES_AHEAD = 4;

export class BatchMaker {
  private bytes = Buffer.allocUnsafe(2 * BATCH_BYTES);
  private readonly bounds = new Int32Array(2 * BATCH_VALUES);
  private count = 0;
  private length = 0;

  get isEmpty(): boolean {
    return this.count === 0;
  }

  /** Returns whether the batch is full, and must now be taken. */
  add(source: Buffer, from: number, to: number): boolean {
    const start = this.length;
    const end = start + to - from;
    if (end > this.bytes.length) this.bytes = Buffer.concat([this.bytes], end);
    const { bytes } = this;
    if (to - from > SHORT_BYTES) source.copy(bytes, start, from, to);
    else for (let at = from; at < to; at++) bytes[start + at - from] = source[at];
    this.bounds[2 * this.count] = start;
    this.bounds[2 * this.count++ + 1] = end;
    this.length = end;
    return end >= BATCH_BYTES || this.count === BATCH_VALUES;
  }

  take(): Batch {
    const { count, length } = this;
    // A slice of Node's shared pool would keep all of the pool alive.
    const bytes = Buffer.allocUnsafeSlow(length);
    this.bytes.copy(bytes, 0, 0, length);
    if (length > 2 * BATCH_BYTES) this.bytes = Buffer.allocUnsafe(2 * BATCH_BYTES);
    [this.count, this.length] = [0, 0];
    return { bytes, bounds: this.bounds.slice(0, 2 * count), count };
  }
}

/** The batches of a query's rows. It pauses the query's socket while its reader is behind. */
export class Scan extends Readable {
  private readonly maker = new BatchMaker();

  constructor(private readonly socket: Pausable) {
    super({ objectMode: true, highWaterMark: BATCHES_AHEAD });
    // The reader gets the error when it next asks for a batch.
    this.on('error', () => {});
  }

  add(bytes: Buffer, from: number, to: number): void {
    if (this.maker.add(bytes, from, to) && !this.push(this.maker.take())) this.socket.pause();
  }

  finish(): void {
    if (!this.maker.isEmpty) this.push(this.maker.take());
    this.push(null);
  }

  override _read(): void {
    this.socket.resume();
  }
}

/** A lookup of a value that is not of the filter's type returns 1, so such a value need not be added. */
export function onlyOfType({ formsOf }: ItemType, batch: Batch): Batch {
  if (!formsOf) return batch;
  const bounds = new Int32Array(2 * batch.count);
  let kept = 0;
  for (let first = 0; first < batch.count; ) {
    const { count, verdicts } = formsOf(batch, first);
    for (let at = 0; at < count; at++, first++) {
      if (verdicts[at] === NOT_OF_TYPE) continue;
      bounds[2 * kept] = batch.bounds[2 * first];
      bounds[2 * kept++ + 1] = batch.bounds[2 * first + 1];
    }
  }
  return { bytes: batch.bytes, bounds, count: kept };
}
