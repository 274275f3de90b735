import {
  type Allocator,
  type Batch,
  lookUpInFuse,
  pieceBytesOf,
  type Spans,
  type Steps,
} from '../../kernel/index.ts';
import type { QuickEstimate } from '../filter.ts';
import { FuseLayers } from './layers.ts';
import { arrayLengthsOf, CELLS_PER_ITEM, NO_PIECES, piecesPerArray, rateOf } from './shape.ts';
import type { FuseState } from './state.ts';

/** A binary fuse filter of a known set, with Bloom layers on top for any later adds. */
export class FuseFilter extends FuseLayers {
  constructor(state: FuseState, heap: Allocator) {
    super(state, heap, arrayLengthsOf(state.fuseShape));
  }

  /** The rate of the fuse alone. */
  get fuseRate(): number {
    return rateOf(this.fuseShape, this.fusedItems);
  }

  override get bits(): number {
    return 8 * this.fuseShape.pieces * pieceBytesOf(this.fuseShape) + super.bits;
  }

  override get lookupWork(): number {
    return CELLS_PER_ITEM + (this.added > 0 ? super.lookupWork : 0);
  }

  override get addWork(): number {
    return super.lookupWork + super.addWork;
  }

  protected override lookUpForms(items: Spans, first: number, marks: Uint8Array): void {
    const { layers } = this;
    this.lookups += items.count - first;
    for (let start = first; start < items.count; ) {
      const batch = super.hash(items, start, marks);
      this.hits += this.lookUpInPieces(batch);
      if (layers[0].added > 0) this.hits += this.lookUpIn(layers, layers.length, batch);
      start = batch.end;
    }
  }

  override *estimateQuickly(): Steps<QuickEstimate> {
    const { rate, items } = yield* super.estimateQuickly();
    return { rate: rate + (1 - rate) * this.fuseRate, items: items + this.fusedItems };
  }

  override clear(): void {
    super.clear();
    this.fuseShape = NO_PIECES;
  }

  /** An add passes over the items that the fuse reports, as over those of an older layer. */
  protected override hash(items: Spans, start: number, marks: Uint8Array): Batch {
    const batch = super.hash(items, start, marks);
    this.lookUpInPieces(batch);
    return batch;
  }

  private lookUpInPieces(batch: Batch): number {
    const { ownArrays, fuseShape } = this;
    let found = 0;
    for (let index = 0; index < ownArrays.length; index++)
      found += lookUpInFuse(batch, ownArrays[index], index * piecesPerArray(fuseShape), fuseShape);
    return found;
  }
}
