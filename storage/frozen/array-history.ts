import type { ByteArray, Freezer } from '../../kernel/index.ts';
import { Blocks, Undo } from './undo.ts';
import type { UndoAccount } from './undo-account.ts';

export const PAGE_BYTES = 512 * 1024;
/** A longer write has its pages copied whole. */
const LONGEST_NOTED_WRITE_BYTES = 1024;

/**
 * What one array held at each moment that somebody is still reading. Each page has a list of undos,
 * and a write is noted only in the newest. So a write costs the same for any number of readers.
 */
export class ArrayHistory implements Freezer {
  /** By page. */
  private readonly newest: (Undo | undefined)[];
  private readonly blocks = new Blocks();
  /** One for each reading, so the same account may be here many times. */
  private readonly readers: UndoAccount[] = [];
  /** Whether its filter has let go of the array, so that only the readers keep it in memory. */
  private isAdopted = false;

  private constructor(private readonly array: ByteArray) {
    this.newest = new Array(Math.ceil(array.length / PAGE_BYTES));
  }

  /** Begins one reading of an array. Each needs a `close`. */
  static open(array: ByteArray, reader: UndoAccount): ArrayHistory {
    const history = (array.freezer as ArrayHistory | undefined) ?? new ArrayHistory(array);
    array.freezer = history;
    history.readers.push(reader);
    return history;
  }

  close(reader: UndoAccount): void {
    const { array, readers, isAdopted } = this;
    readers.splice(readers.indexOf(reader), 1);
    if (isAdopted) reader.keptArrays--;
    if (readers.length > 0) return;
    array.freezer = undefined;
    if (isAdopted) array.release();
  }

  /** Keeps a page as it is now, until `releasePage`. Readers with no write between them share an undo. */
  holdPage(page: number, reader: UndoAccount): Undo {
    const newest = this.newest[page];
    const undo = newest?.isBlank ? newest : new Undo(newest, this.blocks);
    undo.readers.push(reader);
    this.newest[page] = undo;
    return undo;
  }

  releasePage(page: number, undo: Undo, reader: UndoAccount): void {
    undo.removeReader(reader);
    if (undo.readers.length > 0) return;
    if (this.newest[page] === undo) this.newest[page] = undo.older;
    if (undo.older && this.isCopySmaller(page, undo.older)) this.copyPage(page, undo.older);
  }

  /** Fills `target` with the page's bytes from `offset` on, as they were at the undo's moment. */
  read(page: number, undo: Undo, offset: number, target: Uint8Array): void {
    let base = undo;
    while (!base.copy && base.newer) base = base.newer;
    if (base.copy) target.set(base.copy.subarray(offset, offset + target.length));
    else this.array.read(page * PAGE_BYTES + offset, target);
    for (let next: Undo | undefined = base; next && next !== undo.older; next = next.older)
      next.apply(offset, target);
  }

  preserve(offset: number, length: number): void {
    const end = offset + length;
    for (let page = Math.floor(offset / PAGE_BYTES); page * PAGE_BYTES < end; page++) {
      const undo = this.newest[page];
      if (undo === undefined || undo.copy) continue;
      if (length > LONGEST_NOTED_WRITE_BYTES || this.isCopySmaller(page, undo)) {
        this.copyPage(page, undo);
        continue;
      }
      const start = page * PAGE_BYTES;
      const stop = Math.min(end, start + this.pageLength(page));
      for (let at = Math.max(offset, start); at < stop; at++)
        undo.note(((at - start) << 8) | this.array.get(at));
    }
  }

  adopt(): void {
    this.isAdopted = true;
    for (const reader of this.readers) {
      reader.keptArrays++;
      reader.onGrowth?.();
    }
  }

  private pageLength(page: number): number {
    return Math.min(PAGE_BYTES, this.array.length - page * PAGE_BYTES);
  }

  private isCopySmaller(page: number, { records }: Undo): boolean {
    return 4 * records >= this.pageLength(page);
  }

  private copyPage(page: number, undo: Undo): void {
    const copy = new Uint8Array(this.pageLength(page));
    this.read(page, undo, 0, copy);
    undo.keepCopy(copy);
  }
}
