import type { ByteArray } from '../../kernel/index.ts';
import { ArrayHistory, PAGE_BYTES } from './array-history.ts';
import type { Undo } from './undo.ts';
import type { UndoAccount } from './undo-account.ts';

/** The size of chunk that is cheapest to read. */
export const CHUNK_BYTES = PAGE_BYTES;

/**
 * An array as it was at one moment, read out in chunks while writes go on. Node cannot fork, and
 * copying pages on first write would soon copy a whole Bloom filter, whose writes land everywhere.
 * So single bytes are kept, and memory grows with the number of writes, not the size of the filter.
 */
export class FrozenArray {
  private readonly history: ArrayHistory;
  private readonly firstPage: number;
  /** For each page from `firstPage` on. */
  private readonly undos: Undo[];
  private releasedPages = 0;
  private isThawed = false;

  constructor(
    array: ByteArray,
    private readonly account: UndoAccount,
    /** The range of the array that is frozen. */
    private readonly start = 0,
    readonly length = array.length,
  ) {
    this.history = ArrayHistory.open(array, account);
    this.firstPage = Math.floor(start / PAGE_BYTES);
    const pages = Math.ceil((start + length) / PAGE_BYTES) - this.firstPage;
    this.undos = Array.from({ length: pages }, (_, page) =>
      this.history.holdPage(this.firstPage + page, account),
    );
  }

  /** Fills `scratch` again and again, and yields it. Then unfreezes the array. */
  *chunks(scratch: Uint8Array): Generator<Uint8Array, void> {
    for (let done = 0; done < this.length; done += scratch.length) {
      const chunk = scratch.subarray(0, this.length - done);
      this.read(this.start + done, chunk);
      yield chunk;
    }
    this.thaw();
  }

  thaw(): void {
    if (this.isThawed) return;
    this.isThawed = true;
    while (this.releasedPages < this.undos.length) this.releasePage();
    this.history.close(this.account);
  }

  private read(start: number, target: Uint8Array): void {
    for (let done = 0; done < target.length; ) {
      const offset = (start + done) % PAGE_BYTES;
      const piece = target.subarray(done, done + PAGE_BYTES - offset);
      const page = this.firstPage + this.releasedPages;
      this.history.read(page, this.undos[this.releasedPages], offset, piece);
      done += piece.length;
      if (offset + piece.length === PAGE_BYTES) this.releasePage();
    }
  }

  private releasePage(): void {
    const index = this.releasedPages++;
    this.history.releasePage(this.firstPage + index, this.undos[index], this.account);
  }
}
