// What is stored of one of Bloomery's own Bloom filters, as docs/formats.md describes it.

import { checkFormat, UnsupportedError } from '../errors.ts';
import {
  encodeHeader,
  type Meaning,
  PREAMBLE_BYTES,
  splitMeaning,
} from '../headers/native-header.ts';
import { Packed } from '../headers/packed.ts';
import { BYTES } from '../items/types.ts';
import { STORED_LAYOUTS } from '../layouts/index.ts';
import type { Layout } from '../layouts/layout.ts';
import { type BlankLayer, checkLayerCount, type LayerShape } from './chain.ts';
import { MAX_EXPANSION } from './redis-sizing.ts';
import { type Constraints, shapeOf } from './sizing.ts';

export const NATIVE_BLOOM_TYPE = 'BMYbloom-';
/** A rolling filter's layers: two that cover the window, and the one being written. */
export const GENERATIONS = 3;

/** What happens at capacity. A mode's place here is its number in stored headers. */
const MODES = ['grow', 'refuse', 'overfill', 'window', 'keep'] as const;
export type Mode = (typeof MODES)[number];

export function isRolling(mode: Mode): boolean {
  return mode === 'window' || mode === 'keep';
}

/** It must never lose an item, and its header must be ours. */
export function canBeFollowed({ layout, mode }: Pick<NativeSpec, 'layout' | 'mode'>): boolean {
  return !isRolling(mode) && layout.cellBits === 1 && !layout.foreign;
}

/** What was asked for. It never changes. */
export interface NativeSpec extends Constraints, Meaning {
  readonly mode: Mode;
  readonly seed: bigint;
  readonly capacity: number;
  readonly errorRate: number;
  readonly expansion: number;
  readonly windowMs: number;
}

export interface NativeState {
  readonly spec: NativeSpec;
  /** When a timed filter's newest generation began. */
  readonly startedAtMs: number;
  readonly layers: readonly BlankLayer[];
}

/**
 * The rates 1/2, 1/6, 1/12, ... of a growing filter's layers sum to 1, as halving rates would. They
 * fall more slowly, which matters to the block layouts, where a low rate costs a lot of memory.
 */
export function layerRate(errorRate: number, index: number): number {
  return errorRate / ((index + 1) * (index + 2));
}

const HEAD = new Packed({
  layout: 'u8',
  mode: 'u8',
  hashes: 'u16',
  stride: 'u16',
  seedLow: 'u32',
  seedHigh: 'u32',
  capacity: 'u64',
  errorRate: 'f64',
  expansion: 'u16',
  windowMs: 'u64',
  startedAtMs: 'u64',
  layers: 'u16',
});
const LAYER = new Packed({
  bits: 'u64',
  hashes: 'u16',
  stride: 'u16',
  capacity: 'u64',
  errorRate: 'f64',
  items: 'count',
});

export function encodeNativeState({ spec, startedAtMs, layers }: NativeState): Buffer {
  const head = {
    layout: STORED_LAYOUTS.indexOf(spec.layout),
    mode: MODES.indexOf(spec.mode),
    seedLow: Number(spec.seed & 0xffffffffn),
    seedHigh: Number(spec.seed >> 32n),
    startedAtMs,
    layers: layers.length,
  };
  const packed = layers.map(({ shape, added }) => LAYER.pack(shape, { items: added }));
  return encodeHeader(NATIVE_BLOOM_TYPE, [HEAD.pack(spec, head), ...packed], spec);
}

export function layoutInHeader(header: Buffer): Layout | undefined {
  return STORED_LAYOUTS[header[PREAMBLE_BYTES]];
}

/** Throws FormatError unless every probe of such a filter lands inside its array. */
export function decodeNativeState(whole: Buffer): NativeState {
  const [header, { itemType, isFollowed }] = splitMeaning(whole);
  const head = HEAD.unpack(header, PREAMBLE_BYTES);
  const { hashes, stride, capacity, errorRate, expansion, windowMs, startedAtMs } = head;
  const [layout, mode] = [STORED_LAYOUTS[head.layout], MODES[head.mode]];
  if (!layout || !mode)
    throw new UnsupportedError("the filter's layout or mode needs a newer Bloomery");
  const seed = (BigInt(head.seedHigh) << 32n) | BigInt(head.seedLow);
  const spec = {
    itemType,
    isFollowed,
    layout,
    mode,
    seed,
    hashes,
    stride,
    errorRate,
    expansion,
    windowMs,
    capacity,
  };

  checkLayerCount(head.layers);
  const layers = LAYER.unpackAll(header, PREAMBLE_BYTES + HEAD.sizeBytes, head.layers).map(
    (layer) => ({
      shape: shapeOf(layer, layer.capacity, layer.errorRate),
      added: layer.items,
    }),
  );
  checkSpec(spec, layers);
  checkFormat(!isFollowed || canBeFollowed(spec), 'such a filter cannot be followed');
  for (const { shape } of layers) checkShape(spec, shape);
  return { spec, startedAtMs, layers };
}

function checkSpec(
  { itemType, layout, mode, hashes, errorRate, expansion, windowMs }: NativeSpec,
  layers: readonly BlankLayer[],
): void {
  checkFormat(errorRate > 0 && errorRate < 1, 'the error rate is not between 0 and 1');
  checkFormat(hashes <= layout.maxHashes, 'there are too many hashes');
  checkFormat(
    mode === 'grow' ? expansion >= 1 && expansion <= MAX_EXPANSION : expansion === 0,
    'the expansion does not suit the mode',
  );
  checkFormat(
    mode === 'window' ? windowMs > 0 && windowMs % 2 === 0 : windowMs === 0,
    'the window does not suit the mode',
  );
  checkFormat(!layout.foreign || mode === 'overfill', 'the layout does not suit the mode');
  checkFormat(!layout.foreign || itemType === BYTES, 'the layout does not suit the item type');
  if (isRolling(mode)) {
    const isAlike = ({ shape }: BlankLayer): boolean =>
      JSON.stringify(shape) === JSON.stringify(layers[0].shape);
    checkFormat(
      layers.length === GENERATIONS && layers.every(isAlike) && layout.cellBits === 1,
      'the generations are malformed',
    );
  } else {
    checkFormat(
      layers.length === 1 || mode === 'grow',
      'a filter that cannot grow has several layers',
    );
  }
}

function checkShape(
  { layout }: NativeSpec,
  { bits, hashes, stride, capacity, errorRate }: LayerShape,
): void {
  checkFormat(
    capacity >= 1 && errorRate > 0 && errorRate < 1,
    "a layer's capacity or error rate is out of range",
  );
  // Firestore alone has a filter of no bits, which holds nothing.
  const isEmpty = bits === 0 && layout.foreign?.unitBits === 1;
  checkFormat(
    hashes <= layout.maxHashes && (isEmpty || (hashes >= 1 && bits > 0)),
    "a layer's bits or hashes are out of range",
  );
  const width = layout.windowBytes(hashes);
  const fits =
    width === 0
      ? stride === 0 && bits % (layout.foreign?.unitBits ?? 64) === 0
      : stride >= 1 && stride <= width && bits % 8 === 0 && bits >= 8 * width;
  checkFormat(fits, "a layer's bits or stride do not suit its layout");
}
