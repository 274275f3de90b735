import {
  type Allocator,
  type ByteArray,
  CHANGED,
  KEY_BYTES,
  keysOf,
  MAX_SORTED_KEYS,
  PRESENT,
  REFUSED,
  type Spans,
  sortKeys,
} from '../../kernel/index.ts';
import type { Filter, Refusal } from '../filter.ts';
import { FuseBuild } from './build.ts';
import { FuseFilter } from './fuse-filter.ts';
import { FuseLayers } from './layers.ts';
import { MAX_FUSE_ITEMS, NO_PIECES } from './shape.ts';
import type { FuseState } from './state.ts';

const FIRST_RUN_KEYS = 256;
/** Hashing, copying and a share of the sort. */
const COLLECTING_WORK = 4;

/**
 * A fuse before it is built. It collects its items' keys in runs, and sorts each as it fills, so that
 * a piece's keys can be found without reading them all. Once it is sealed, adds go to its layers.
 */
export class FuseDraft extends FuseLayers {
  /** Keys in the last run. */
  private filled: number;
  /** Nothing of it is stored, since the sealed runs give the same result anywhere. */
  private ownBuild: FuseBuild | undefined;
  private hasGivenLayers = false;

  constructor(state: FuseState, heap: Allocator) {
    const capacities = runCapacitiesFor(state.fusedItems);
    super(
      state,
      heap,
      capacities.map((keys) => KEY_BYTES * keys),
    );
    this.filled = capacities.slice(0, -1).reduce((left, keys) => left - keys, state.fusedItems);
  }

  get isSealed(): boolean {
    return this.phase === 'sealed';
  }

  override get arrays(): ByteArray[] {
    return this.hasGivenLayers ? this.ownArrays : super.arrays;
  }

  override get addsOnlySetBits(): boolean {
    return false;
  }

  override get addWork(): number {
    return this.isSealed ? super.addWork : COLLECTING_WORK;
  }

  /** How many different items it has, once its build has counted them. Until then, repeats count too. */
  override get liveItems(): number {
    return this.items - this.fusedItems + (this.ownBuild?.result?.items ?? this.fusedItems);
  }

  /** Its build, which is begun if there is none or the last one failed. It must be sealed. */
  get build(): FuseBuild {
    if (!this.ownBuild || this.ownBuild.failure) {
      const runs = this.ownArrays.map((array, index, all) => ({
        array,
        keys: index === all.length - 1 ? this.filled : array.length / KEY_BYTES,
      }));
      this.ownBuild = new FuseBuild(runs, this.spec, this.array.heap);
    }
    return this.ownBuild;
  }

  get isBuilt(): boolean {
    return this.ownBuild?.result !== undefined;
  }

  /** No command reads a draft. One that was loaded as a filter cannot rule anything out. */
  protected override lookUpForms(items: Spans, first: number, marks: Uint8Array): void {
    marks.fill(PRESENT, first, items.count);
  }

  /** It cannot tell a repeat, so it marks every item that it collects as CHANGED. */
  protected override addForms(items: Spans, first: number, marks: Uint8Array): Refusal | undefined {
    if (this.isSealed) return super.addForms(items, first, marks);
    for (let start = first; start < items.count; ) {
      const batch = this.hash(items, start, marks);
      const taken = start + this.collect(keysOf(batch));
      marks.fill(CHANGED, start, taken);
      start = batch.end;
      if (taken === start) continue;
      marks.fill(REFUSED, taken, items.count);
      return this.fusedItems === MAX_FUSE_ITEMS ? 'cannot grow' : 'out of memory';
    }
    return undefined;
  }

  seal(): void {
    const last = this.ownArrays.at(-1);
    if (last && !this.isSealed) sortKeys(last, this.filled);
    this.phase = 'sealed';
  }

  /** The filter, once the build has ended. It takes over the layers, so the draft can then only be released. */
  finish(): FuseFilter {
    const { items: fusedItems, shape: fuseShape, arrays } = this.build.takeResult();
    const all = [...arrays, ...this.layers.map(({ array }) => array)];
    this.hasGivenLayers = true;
    return new FuseFilter(
      { ...this.layerState, fusedItems, fuseShape },
      { allocateAll: () => all },
    );
  }

  /** A fuse with the same settings, and no items. */
  emptyFilter(heap: Allocator): FuseFilter {
    return new FuseFilter({ ...this.layerState, fusedItems: 0, fuseShape: NO_PIECES }, heap);
  }

  override clear(): void {
    this.release();
    super.clear();
    Object.assign(this, { phase: 'collecting', filled: 0 });
  }

  release(): void {
    this.ownBuild?.abandon();
    this.ownBuild = undefined;
  }

  private get layerState(): Omit<FuseState, 'fusedItems' | 'fuseShape'> {
    return { spec: this.spec, startedAtMs: 0, layers: this.layers, phase: 'built' };
  }

  /** Returns how many of the keys there was room for. */
  private collect(keys: Uint8Array): number {
    let taken = 0;
    while (KEY_BYTES * taken < keys.length && this.fusedItems < MAX_FUSE_ITEMS) {
      const run = this.runWithRoom();
      if (!run) break;
      const room = Math.min(run.length / KEY_BYTES - this.filled, MAX_FUSE_ITEMS - this.fusedItems);
      const some = keys.subarray(KEY_BYTES * taken, KEY_BYTES * (taken + room));
      run.write(KEY_BYTES * this.filled, some);
      const count = some.length / KEY_BYTES;
      taken += count;
      this.filled += count;
      this.fusedItems += count;
      if (KEY_BYTES * this.filled === run.length) sortKeys(run, this.filled);
    }
    return taken;
  }

  private runWithRoom(): ByteArray | undefined {
    const { ownArrays: runs } = this;
    const last = runs.at(-1);
    if (last && KEY_BYTES * this.filled < last.length) return last;
    const run = this.array.heap.tryAllocate(KEY_BYTES * runCapacity(runs.length));
    if (!run) return undefined;
    runs.push(run);
    this.filled = 0;
    return run;
  }
}

export function isDraft(filter: Filter | undefined): filter is FuseDraft {
  return filter instanceof FuseDraft;
}

/** The first runs are short, so that a small set takes little memory. */
function runCapacity(index: number): number {
  return Math.min(MAX_SORTED_KEYS, FIRST_RUN_KEYS * 2 ** index);
}

function runCapacitiesFor(keys: number): number[] {
  const capacities: number[] = [];
  for (let room = 0; room < keys; room += capacities[capacities.length - 1])
    capacities.push(runCapacity(capacities.length));
  return capacities;
}
