import type { ByteArray, Freezer } from '../../kernel/index.ts';
import { BLOCK_RECORDS, type UndoPool } from './undo-pool.ts';

export const CHUNK_BYTES = 512 * 1024;
/** A longer write has its chunks copied whole. */
const LONGEST_NOTED_WRITE_BYTES = 1024;

/** What a chunk held: either a copy, or the old value of each byte that has changed. */
interface Undo {
  copy: Uint8Array | undefined;
  /** Each record is `(offset within the chunk << 8) | old byte`. */
  blocks: Int32Array[];
  records: number;
}

/**
 * An array as it was at one moment, read out in chunks while writes go on. Node cannot fork, and
 * copying pages on first write would soon copy a whole Bloom filter, whose writes land everywhere.
 * So this keeps single bytes, and its memory grows with the number of writes, not the size of the
 * filter.
 */
export class FrozenArray implements Freezer {
  private readonly undos: (Undo | undefined)[];
  private nextChunk = 0;
  /** Whether its filter has let go of the array, so that only we keep it in memory. */
  isAdopted = false;
  /** A snapshot and mirrors may read one array at once. The array tells the latest, which tells this one. */
  private earlier: FrozenArray | undefined;

  constructor(
    private readonly array: ByteArray,
    private readonly pool: UndoPool,
    private readonly chunkBytes = CHUNK_BYTES,
    /** The range of the array that is frozen. */
    private readonly start = 0,
    readonly length = array.length,
  ) {
    this.undos = new Array(Math.ceil(length / chunkBytes)).fill(undefined);
    this.earlier = array.freezer as FrozenArray | undefined;
    array.freezer = this;
  }

  preserve(arrayOffset: number, length: number): void {
    this.earlier?.preserve(arrayOffset, length);
    const { chunkBytes } = this;
    const offset = arrayOffset - this.start;
    const end = Math.min(offset + length, this.length);
    const first = Math.max(this.nextChunk, Math.floor(offset / chunkBytes));
    for (let chunk = first; chunk * chunkBytes < end; chunk++) {
      const undo = this.undos[chunk] ?? this.beginUndo(chunk);
      if (undo.copy) continue;
      // Past this many records, a copy is the smaller of the two.
      if (length > LONGEST_NOTED_WRITE_BYTES || 4 * undo.records >= this.chunkLength(chunk)) {
        this.copyChunk(chunk);
        continue;
      }
      const start = chunk * chunkBytes;
      const stop = Math.min(end, start + chunkBytes);
      for (let at = Math.max(offset, start); at < stop; at++) {
        this.note(undo, ((at - start) << 8) | this.array.get(this.start + at));
      }
    }
  }

  adopt(): void {
    this.isAdopted = true;
    this.pool.onGrowth?.();
  }

  /** Yields each chunk as it was when frozen, usually in `scratch`. Then unfreezes the array. */
  *chunks(scratch: Uint8Array): Generator<Uint8Array, void> {
    while (this.nextChunk < this.undos.length) {
      const chunk = this.nextChunk++;
      yield this.restore(chunk, scratch.subarray(0, this.chunkLength(chunk)));
    }
    this.thaw();
  }

  thaw(): void {
    const { array } = this;
    if (array.freezer === this) {
      array.freezer = this.earlier;
      // If there is an earlier one, that now adopts the array.
      if (this.isAdopted) array.release();
      this.isAdopted = false;
      return;
    }
    for (let later = array.freezer as FrozenArray | undefined; later; later = later.earlier)
      if (later.earlier === this) later.earlier = this.earlier;
  }

  private chunkLength(chunk: number): number {
    return Math.min(this.chunkBytes, this.length - chunk * this.chunkBytes);
  }

  private beginUndo(chunk: number, copy?: Uint8Array): Undo {
    const undo = { copy, blocks: [], records: 0 };
    this.undos[chunk] = undo;
    return undo;
  }

  private note(undo: Undo, record: number): void {
    const slot = undo.records++ % BLOCK_RECORDS;
    if (slot === 0) undo.blocks.push(this.pool.takeBlock());
    undo.blocks[undo.blocks.length - 1][slot] = record;
  }

  private copyChunk(chunk: number): void {
    const copy = this.restore(chunk, new Uint8Array(this.chunkLength(chunk)));
    this.pool.count(copy.length);
    this.beginUndo(chunk, copy);
  }

  /** Returns a chunk as it was, and forgets what was kept for it. */
  private restore(chunk: number, target: Uint8Array): Uint8Array {
    const undo = this.undos[chunk];
    this.undos[chunk] = undefined;
    if (undo?.copy) {
      this.pool.count(-undo.copy.length);
      return undo.copy;
    }
    this.array.read(this.start + chunk * this.chunkBytes, target);
    if (!undo) return target;
    // Newest first, so that a byte that changed twice ends with its oldest value.
    for (let index = undo.records - 1; index >= 0; index--) {
      const record = undo.blocks[Math.floor(index / BLOCK_RECORDS)][index % BLOCK_RECORDS];
      target[record >> 8] = record;
    }
    this.pool.returnBlocks(undo.blocks);
    return target;
  }
}
