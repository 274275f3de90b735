import type { Allocator, ByteArray } from '../../kernel/index.ts';
import type { Layer, LayerShape } from '../bloom/chain.ts';
import { NativeBloom } from '../bloom/native-bloom.ts';
import type { Filter, Load } from '../filter.ts';
import { encodeFuseState, type FuseState, layerShape } from './state.ts';

/** A layer after the first has room for at least this share of the fuse's items. */
const LEAST_LAYER_SHARE = 1 / 64;

/**
 * What a fuse and its draft have in common: Bloom layers for the items that come too late to be
 * fused, and then arrays of their own.
 */
export abstract class FuseLayers extends NativeBloom implements FuseState {
  phase: FuseState['phase'];
  fusedItems: number;
  fuseShape: FuseState['fuseShape'];
  protected ownArrays: ByteArray[];

  constructor(state: FuseState, heap: Allocator, ownLengths: readonly number[]) {
    const layerLengths = state.layers.map(({ shape }) => shape.sizeBytes);
    const arrays = heap.allocateAll([...ownLengths, ...layerLengths]);
    super(state, { allocateAll: () => arrays.slice(ownLengths.length) });
    this.ownArrays = arrays.slice(0, ownLengths.length);
    this.phase = state.phase;
    this.fusedItems = state.fusedItems;
    this.fuseShape = state.fuseShape;
  }

  /** The layers come last, so that one which is added moves no other array. */
  override get arrays(): ByteArray[] {
    return [...this.ownArrays, ...super.arrays];
  }

  override get items(): number {
    return this.fusedItems + super.items;
  }

  override get liveItems(): number {
    return this.items;
  }

  override get capacity(): number {
    return this.fusedItems + (this.takesAdds ? super.capacity : 0);
  }

  override get layerCount(): number {
    return 1 + this.layers.filter(({ added }) => added > 0).length;
  }

  get takesAdds(): boolean {
    return this.spec.mode === 'grow';
  }

  override get load(): Load {
    const initialCapacity = Math.max(
      1,
      this.fusedItems + (this.takesAdds ? this.spec.capacity : 0),
    );
    const fill = this.items / initialCapacity;
    return {
      ...super.load,
      initialCapacity,
      fill,
      layers: this.layerCount,
      atCapacity: 'is built full',
    };
  }

  override header(): Buffer {
    return encodeFuseState(this);
  }

  protected override roomIn(layer: Layer): number {
    return this.takesAdds ? super.roomIn(layer) : 0;
  }

  protected override nextShape(newest: LayerShape, index: number): LayerShape | undefined {
    const least = Math.ceil(LEAST_LAYER_SHARE * this.fusedItems);
    return layerShape(this.spec, Math.max(least, newest.capacity * this.spec.expansion), index);
  }

  override clear(): void {
    super.clear();
    for (const array of this.ownArrays.splice(0)) array.release();
    this.fusedItems = 0;
  }
}

export function isFuse(filter: Filter): filter is FuseLayers {
  return filter instanceof FuseLayers;
}
