// What is stored of a fuse, after the header of its layers, as docs/formats.md describes it.

import { type FuseShape, MAX_PIECE_KEYS, pieceBytesOf } from '../../kernel/index.ts';
import type { LayerShape } from '../bloom/chain.ts';
import {
  decodeNativeState,
  encodeNativeState,
  layerRate,
  type NativeSpec,
  type NativeState,
} from '../bloom/native-state.ts';
import type { BloomRequest, describePlan } from '../bloom/plan.ts';
import { shapeOf, sizeByRate } from '../bloom/sizing.ts';
import { checkFormat, checkOption } from '../errors.ts';
import { Packed } from '../headers/packed.ts';
import { BYTES } from '../items/types.ts';
import { fuse } from '../layouts/fuse.ts';
import {
  CELLS_PER_ITEM,
  LAYERS_SHARE,
  MAX_FUSE_ITEMS,
  MAX_WIDTH,
  MIN_FUSE_RATE,
  NO_PIECES,
  piecesFor,
  rateOf,
  shapeFor,
} from './shape.ts';

/** A phase's place here is its number in stored headers. */
const PHASES = ['collecting', 'sealed', 'built'] as const;
const FIRST_LAYER_CAPACITY = 1024;
/** Layers are small, and each slows lookups, so they grow faster than other filters' do. */
const DEFAULT_FUSE_EXPANSION = 4;

export interface FuseState extends NativeState {
  readonly phase: (typeof PHASES)[number];
  /** Until it is built, this counts repeats. */
  readonly fusedItems: number;
  readonly fuseShape: FuseShape;
}

/** The options that a fuse takes, and those that it must refuse. */
export type FuseRequest = Pick<BloomRequest, 'errorRate'> & Partial<BloomRequest>;

const TRAILER = new Packed({
  phase: 'u8',
  fusedItems: 'u64',
  pieces: 'u32',
  segments: 'u16',
  segmentCells: 'u16',
  width: 'u8',
  wideSegments: 'u16',
});

/** A fuse that has yet to collect its items. Throws OptionError. */
export function planFuse(request: FuseRequest): FuseState {
  const { errorRate, mode = 'grow', expansion = DEFAULT_FUSE_EXPANSION, seed = 0n } = request;
  checkOption(errorRate >= MIN_FUSE_RATE, `a fuse's error rate must be at least ${MIN_FUSE_RATE}`);
  checkOption(
    !request.bits && !request.hashes && !request.stride,
    'a fuse is sized by its items and its ERROR, and takes no BITS, HASHES or STRIDE',
  );
  checkOption(
    mode === 'grow' || mode === 'refuse',
    'a fuse cannot overfill or forget: give it EXPANSION or NONSCALING',
  );
  const spec: NativeSpec = {
    itemType: request.itemType ?? BYTES,
    isFollowed: request.isFollowed ?? false,
    layout: fuse,
    mode,
    seed,
    hashes: 0,
    stride: 0,
    errorRate,
    expansion: mode === 'grow' ? expansion : 0,
    windowMs: 0,
    capacity: FIRST_LAYER_CAPACITY,
  };
  // One that refuses adds has the least layer that there can be, and never writes to it.
  const shape =
    mode === 'grow'
      ? (layerShape(spec, FIRST_LAYER_CAPACITY, 0) as LayerShape)
      : shapeOf({ bits: 64, hashes: 1, stride: 0 }, 1, errorRate);
  const layers = [{ shape, added: 0 }];
  return { spec, startedAtMs: 0, layers, phase: 'collecting', fusedItems: 0, fuseShape: NO_PIECES };
}

export function layerShape(
  spec: NativeSpec,
  capacity: number,
  index: number,
): LayerShape | undefined {
  return sizeByRate(spec, capacity, layerRate(LAYERS_SHARE * spec.errorRate, index));
}

export function encodeFuseState(state: FuseState): Buffer {
  const { phase, fusedItems, fuseShape } = state;
  const trailer = TRAILER.pack(fuseShape, { phase: PHASES.indexOf(phase), fusedItems });
  return Buffer.concat([encodeNativeState(state), trailer]);
}

/** Throws FormatError unless every lookup in such a filter lands inside its arrays. */
export function decodeFuseState(header: Buffer): FuseState {
  const state = decodeNativeState(header.subarray(0, -TRAILER.sizeBytes));
  const {
    phase: number,
    fusedItems,
    ...fuseShape
  } = TRAILER.unpack(header, header.length - TRAILER.sizeBytes);
  const { pieces, segments, segmentCells, width, wideSegments } = fuseShape;
  const [phase, { mode, errorRate }] = [PHASES[number], state.spec];
  checkFormat(
    phase !== undefined &&
      fusedItems <= MAX_FUSE_ITEMS &&
      (mode === 'grow' || mode === 'refuse') &&
      errorRate >= MIN_FUSE_RATE,
    "the fuse's phase, items, mode or rate is out of range",
  );
  const hasPieces = phase === 'built' && fusedItems > 0;
  checkFormat(
    hasPieces
      ? pieces === piecesFor(fusedItems) &&
          segments >= 3 &&
          segmentCells >= 1 &&
          segments * segmentCells <= 4 * MAX_PIECE_KEYS &&
          wideSegments <= segments &&
          width >= 1 &&
          width + Math.sign(wideSegments) <= MAX_WIDTH
      : Object.values(fuseShape).every((field) => field === 0),
    "the fuse's shape is malformed",
  );
  return { ...state, phase, fusedItems, fuseShape };
}

/** The size of a fuse of so many different items, and its rate. Throws OptionError. */
export function describeFuse(request: FuseRequest, items: number): ReturnType<typeof describePlan> {
  checkOption(
    items <= MAX_FUSE_ITEMS,
    `a fuse holds at most ${MAX_FUSE_ITEMS} items: give it PARTS`,
  );
  const { spec, layers } = planFuse(request);
  const shape = shapeFor(items, spec);
  const bytes = shape.pieces * pieceBytesOf(shape) + layers[0].shape.sizeBytes;
  return { bits: 8 * bytes, hashes: CELLS_PER_ITEM, bytes, error: rateOf(shape, items) };
}
