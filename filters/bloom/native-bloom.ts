import { ABSENT, type Allocator, REFUSED, type Spans, STEP_WORK } from '../../kernel/index.ts';
import type { ItemType, Load, Refusal } from '../filter.ts';
import type { Layout } from '../layouts/layout.ts';
import { BloomChain, blankLayers, type Layer, type LayerShape } from './chain.ts';
import {
  encodeNativeState,
  layerRate,
  NATIVE_BLOOM_TYPE,
  type NativeSpec,
  type NativeState,
} from './native-state.ts';
import { sizeByRate } from './sizing.ts';

/** A Bloom filter of Bloomery's own, in any layout. */
export class NativeBloom extends BloomChain implements NativeState {
  readonly spec: NativeSpec;
  startedAtMs: number;

  constructor({ spec, startedAtMs, layers }: NativeState, heap: Allocator) {
    super(blankLayers(layers, heap));
    this.spec = spec;
    this.startedAtMs = startedAtMs;
  }

  get typeName(): string {
    return NATIVE_BLOOM_TYPE;
  }

  get layout(): Layout {
    return this.spec.layout;
  }

  override get itemType(): ItemType {
    return this.spec.itemType;
  }

  override get isFollowed(): boolean {
    return this.spec.isFollowed;
  }

  override get seed(): bigint {
    return this.spec.seed;
  }

  get errorRate(): number {
    return this.spec.errorRate;
  }

  get growth(): number | undefined {
    return this.spec.mode === 'grow' ? this.spec.expansion : undefined;
  }

  get tightening(): number {
    return layerRate(1, this.layers.length) / layerRate(1, this.layers.length - 1);
  }

  override get load(): Load {
    return this.spec.mode === 'overfill' ? { ...super.load, atCapacity: 'overfills' } : super.load;
  }

  header(): Buffer {
    return encodeNativeState(this);
  }

  blankCopy(heap: Allocator): NativeBloom {
    return new (this.constructor as typeof NativeBloom)(this, heap);
  }

  protected override roomIn(layer: Layer): number {
    return this.spec.mode === 'overfill' ? Number.POSITIVE_INFINITY : super.roomIn(layer);
  }

  /** The search for a size takes milliseconds. */
  protected get growthWork(): number {
    return 2 * STEP_WORK;
  }

  protected nextShape(newest: LayerShape, index: number): LayerShape | undefined {
    const { spec } = this;
    return sizeByRate(spec, newest.capacity * spec.expansion, layerRate(spec.errorRate, index));
  }
}

/** Firestore's filter of no bits: it reports nothing, and refuses every add. */
export class EmptyBloom extends NativeBloom {
  override get liveLayers(): readonly Layer[] {
    return [];
  }

  protected override lookUpForms(items: Spans, first: number, marks: Uint8Array): void {
    this.lookups += items.count - first;
    marks.fill(ABSENT, first, items.count);
  }

  protected override addForms(items: Spans, first: number, marks: Uint8Array): Refusal {
    marks.fill(REFUSED, first, items.count);
    return 'full';
  }
}
