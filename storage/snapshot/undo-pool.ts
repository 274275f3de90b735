export const BLOCK_RECORDS = 256;
const BLOCK_BYTES = 4 * BLOCK_RECORDS;
const SLAB_BLOCKS = 256;

/** The memory that a snapshot holds old bytes in. Blocks are reused, so they make no garbage. */
export class UndoPool {
  heldBytes = 0;
  /**
   * The total ever held. It never falls, so its growth shows how much new memory writes have
   * needed.
   */
  totalBytes = 0;
  private readonly free: Int32Array[] = [];

  constructor(readonly onGrowth?: () => void) {}

  /** Counts memory held outside the pool; a negative size gives it back. */
  count(sizeBytes: number): void {
    this.heldBytes += sizeBytes;
    if (sizeBytes <= 0) return;
    this.totalBytes += sizeBytes;
    this.onGrowth?.();
  }

  takeBlock(): Int32Array {
    if (this.free.length === 0) {
      const slab = new ArrayBuffer(SLAB_BLOCKS * BLOCK_BYTES);
      for (let block = 0; block < SLAB_BLOCKS; block++) {
        this.free.push(new Int32Array(slab, block * BLOCK_BYTES, BLOCK_RECORDS));
      }
    }
    this.count(BLOCK_BYTES);
    return this.free.pop() as Int32Array;
  }

  returnBlocks(blocks: readonly Int32Array[]): void {
    this.count(-BLOCK_BYTES * blocks.length);
    this.free.push(...blocks);
  }
}
