// Turns what a user asks for into a filter's header, allocating nothing.

import { MAX_ARRAY_BYTES } from '../../kernel/index.ts';
import { checkOption } from '../errors.ts';
import type { Meaning } from '../headers/native-header.ts';
import { BYTES } from '../items/types.ts';
import { classic } from '../layouts/classic.ts';
import { fuse } from '../layouts/fuse.ts';
import { expectedRate, type Layout } from '../layouts/layout.ts';
import { multiblock32, multiblock64 } from '../layouts/multiblock.ts';
import { HASH_COLLISION } from '../layouts/rates.ts';
import type { LayerShape } from './chain.ts';
import {
  canBeFollowed,
  GENERATIONS,
  isRolling,
  layerRate,
  type Mode,
  type NativeState,
} from './native-state.ts';
import { type Constraints, clampRate, sizeByBits, sizeByRate } from './sizing.ts';

export const MAX_CAPACITY = 2 ** 40;
export const MIN_ERROR_RATE = 1e-15;
/** A layout that needs this many times the memory of `classic` is the wrong one for the rate. */
const MAX_MEMORY_RATIO = 4;
/** The layout suggested in its place needs at most this many times that memory. */
const SUGGESTED_MEMORY_RATIO = 1.5;
/**
 * Layouts are compared at a size large enough that random variation between filters does not
 * matter.
 */
const LARGE_CAPACITY = 1e6;

export interface BloomRequest extends Constraints, Partial<Meaning> {
  readonly capacity: number;
  /** Sizes the filter, unless `bits` is given. */
  readonly errorRate: number;
  readonly bits?: number;
  readonly mode: Mode;
  readonly expansion: number;
  readonly seed: bigint;
  readonly windowMs?: number;
}

/** Throws OptionError. */
export function planBloom(request: BloomRequest, nowMs = 0): NativeState {
  const { layout, mode, seed, hashes, stride, windowMs = 0, itemType = BYTES } = request;
  checkRequest(request);
  const copies = isRolling(mode) ? GENERATIONS : 1;
  // Each generation of a timed filter may see all of a window's items; of a KEEP filter, half.
  const capacity = mode === 'keep' ? Math.ceil(request.capacity / 2) : request.capacity;
  const share = mode === 'grow' ? layerRate(1, 0) : 1 / copies;
  if (!request.bits) checkHashWidth(request, capacity, share);
  const shape = request.bits
    ? sizeByBits(request, capacity, request.bits / copies)
    : sizeForRate(request, capacity, request.errorRate * share);
  checkOption(
    shape.sizeBytes <= MAX_ARRAY_BYTES && shape.hashes <= layout.maxHashes,
    `the ${layout.name} layout cannot hold such a filter`,
  );
  const errorRate = request.bits ? clampRate(shape.errorRate / share) : request.errorRate;
  const expansion = mode === 'grow' ? request.expansion : 0;
  const spec = {
    itemType,
    isFollowed: request.isFollowed ?? false,
    layout,
    mode,
    seed,
    hashes,
    stride,
    errorRate,
    expansion,
    windowMs,
    capacity: request.capacity,
  };
  return {
    spec,
    startedAtMs: mode === 'window' ? nowMs : 0,
    layers: Array(copies).fill({ shape, added: 0 }),
  };
}

/** The size of a planned filter, and the rate to expect of it at capacity. */
export function describePlan({ spec, layers }: NativeState): {
  bits: number;
  hashes: number;
  bytes: number;
  error: number;
} {
  const { shape } = layers[0];
  const error = 1 - (1 - expectedRate(spec.layout, shape.capacity, shape)) ** layers.length;
  return {
    bits: shape.bits * layers.length,
    hashes: shape.hashes,
    bytes: shape.sizeBytes * layers.length,
    error,
  };
}

function checkRequest(request: BloomRequest): void {
  const { layout, mode, seed, hashes, stride, errorRate, itemType = BYTES } = request;
  checkOption(
    layout !== fuse,
    'a fuse is built from all of its items at once: use BF.REBUILD key BEGIN LAYOUT fuse, "bloomery load --layout fuse", "bloomery rebuild" or BloomFilter.build',
  );
  checkOption(errorRate >= MIN_ERROR_RATE, `the error rate must be at least ${MIN_ERROR_RATE}`);
  checkOption(
    hashes <= layout.maxHashes,
    `the ${layout.name} layout takes at most ${layout.maxHashes} hashes`,
  );
  const width = layout.windowBytes(hashes || layout.maxHashes);
  checkOption(
    stride === 0 || width > 0,
    `the ${layout.name} layout has no windows, so it takes no stride`,
  );
  checkOption(stride <= width, `the stride must be at most the window's ${width} bytes`);
  checkOption(
    !layout.foreign || (mode === 'overfill' && seed === 0n),
    `a ${layout.name} filter has a fixed size, overfills, and takes no seed`,
  );
  checkOption(
    !layout.foreign || itemType === BYTES,
    `a ${layout.name} filter compares bytes, as ${layout.name} does: AS ${itemType.name} needs one of Bloomery's own layouts`,
  );
  checkOption(
    !request.isFollowed || canBeFollowed(request),
    'a FOLLOWED filter cannot have WINDOW or KEEP, or the counting, guava or firestore layout',
  );
  checkOption(
    layout.cellBits === 1 || !isRolling(mode),
    'a rolling filter cannot use the counting layout',
  );
}

/** A lookup with the same hash as an item is a false positive, however large the array. */
function checkHashWidth(
  { layout, errorRate }: BloomRequest,
  capacity: number,
  share: number,
): void {
  const least = (capacity * HASH_COLLISION) / share;
  checkOption(
    errorRate > least || layout.foreign?.size !== undefined,
    `no amount of memory gives that error rate: a 64-bit hash keeps it above ${least.toPrecision(2)} for so many items`,
  );
}

function sizeForRate(request: BloomRequest, capacity: number, errorRate: number): LayerShape {
  const { layout } = request;
  if (layout.windowBytes(1) > 0) {
    const bitsAnItem = (constraints: Constraints): number =>
      (sizeByRate(constraints, LARGE_CAPACITY, errorRate)?.bits ?? Number.POSITIVE_INFINITY) /
      LARGE_CAPACITY;
    const costOf = (other: Layout, hashes = 0): number =>
      bitsAnItem({ layout: other, hashes, stride: 0 });
    if (bitsAnItem(request) > MAX_MEMORY_RATIO * costOf(classic, request.hashes)) {
      const better =
        [multiblock32, multiblock64].find(
          (other) => costOf(other) <= SUGGESTED_MEMORY_RATIO * costOf(classic),
        ) ?? classic;
      checkOption(
        false,
        `the ${layout.name} layout cannot sensibly reach that error rate: use ${better.name}, at ${Math.ceil(costOf(better))} bits an item`,
      );
    }
  }
  const shape = sizeByRate(request, capacity, errorRate);
  checkOption(
    shape !== undefined,
    'that capacity and error rate need more than the 1 TiB that an array can hold',
  );
  return shape;
}
