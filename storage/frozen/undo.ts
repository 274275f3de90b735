import type { UndoAccount } from './undo-account.ts';

const BLOCK_RECORDS = 256;
const BLOCK_BYTES = 4 * BLOCK_RECORDS;
const MOST_SLAB_BLOCKS = 256;

/** Blocks of records for one array. They are reused, so they make no garbage. */
export class Blocks {
  private readonly free: Int32Array[] = [];
  private slabBlocks = 1;

  take(): Int32Array {
    if (this.free.length === 0) {
      const slab = new ArrayBuffer(this.slabBlocks * BLOCK_BYTES);
      for (let at = 0; at < slab.byteLength; at += BLOCK_BYTES)
        this.free.push(new Int32Array(slab, at, BLOCK_RECORDS));
      this.slabBlocks = Math.min(2 * this.slabBlocks, MOST_SLAB_BLOCKS);
    }
    return this.free.pop() as Int32Array;
  }

  giveBack(block: Int32Array): void {
    this.free.push(block);
  }
}

/**
 * How to get one page of an array back to one moment, from the moment of the `newer` undo or else
 * from now. It is either a copy of the page, or the old value of each byte that has changed.
 */
export class Undo {
  /** Those who have yet to read the page as it was at that moment. The first pays for the memory. */
  readonly readers: UndoAccount[] = [];
  newer: Undo | undefined = undefined;
  copy: Uint8Array | undefined = undefined;
  records = 0;
  /** Each record is `(offset within the page << 8) | old byte`. */
  private blocks: Int32Array[] = [];

  constructor(
    public older: Undo | undefined,
    private readonly supply: Blocks,
  ) {
    if (older) older.newer = this;
  }

  get isBlank(): boolean {
    return this.records === 0 && this.copy === undefined;
  }

  note(record: number): void {
    const slot = this.records++ % BLOCK_RECORDS;
    if (slot === 0) {
      this.blocks.push(this.supply.take());
      this.readers[0].count(BLOCK_BYTES);
    }
    this.blocks[this.blocks.length - 1][slot] = record;
  }

  /** Replaces the records with a copy of the page. */
  keepCopy(copy: Uint8Array): void {
    this.readers[0].count(copy.length - this.heldBytes);
    this.dropRecords();
    this.copy = copy;
  }

  /** Puts the old values into `target`, which holds the page's bytes from `offset` on. */
  apply(offset: number, target: Uint8Array): void {
    // Newest first, so that a byte that changed twice ends with its oldest value.
    for (let index = this.records - 1; index >= 0; index--) {
      const record = this.recordAt(index);
      const at = (record >> 8) - offset;
      if (at >= 0 && at < target.length) target[at] = record;
    }
  }

  /** When its last reader leaves, the older undo takes over what it needs of this one. */
  removeReader(reader: UndoAccount): void {
    const { readers, older, newer } = this;
    const [payer] = readers;
    readers.splice(readers.indexOf(reader), 1);
    if (readers[0] === payer) return;
    payer.count(-this.heldBytes);
    readers[0]?.count(this.heldBytes);
    if (readers.length > 0) return;
    if (newer) newer.older = older;
    if (older) older.newer = newer;
    if (older && !older.copy) older.absorb(this);
    this.dropRecords();
    this.copy = undefined;
  }

  private get heldBytes(): number {
    return this.copy?.length ?? BLOCK_BYTES * this.blocks.length;
  }

  private recordAt(index: number): number {
    return this.blocks[Math.floor(index / BLOCK_RECORDS)][index % BLOCK_RECORDS];
  }

  private absorb(newer: Undo): void {
    for (let index = 0; index < newer.records; index++) this.note(newer.recordAt(index));
    if (!newer.copy) return;
    this.apply(0, newer.copy);
    this.keepCopy(newer.copy);
  }

  private dropRecords(): void {
    for (const block of this.blocks) this.supply.giveBack(block);
    this.blocks = [];
    this.records = 0;
  }
}
