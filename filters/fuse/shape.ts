// Sizes a binary fuse filter. A replayed log builds by these rules, so a change here is a change of format.

import { type FuseShape, pieceBytesOf, SEGMENT_BYTES } from '../../kernel/index.ts';
import type { NativeSpec } from '../bloom/native-state.ts';

export const CELLS_PER_ITEM = 3;
export const MAX_FUSE_ITEMS = 2 ** 32;
export const MIN_FUSE_RATE = 1e-9;
export const MAX_WIDTH = 32;
/** The share of the rate that is kept for the layers which take later adds. */
export const LAYERS_SHARE = 1 / 128;
/** A smaller piece needs more spare cells, and a larger one more working memory. */
const PIECE_ITEMS = 560_000;
/** From this size on, the fixed shape below needs fewer cells than the paper's. Most seeds still work. */
const LARGE_PIECE_ITEMS = 450_000;
const LARGE_PIECE = { segments: 128, cellsPerItem: 1.134 };
/** A query with the same 63-bit key as an item is a false positive. */
const KEY_COLLISION = 2 ** -63;

export const NO_PIECES: FuseShape = {
  pieces: 0,
  segments: 0,
  segmentCells: 0,
  width: 0,
  wideSegments: 0,
};

export function piecesFor(items: number): number {
  return Math.max(1, Math.round(items / PIECE_ITEMS));
}

/** `spare` multiplies the cells, for a set that does not peel in the usual number. */
export function shapeFor(
  items: number,
  { errorRate, mode }: Pick<NativeSpec, 'errorRate' | 'mode'>,
  spare = 1,
): FuseShape {
  if (items === 0) return NO_PIECES;
  const pieces = piecesFor(items);
  const { segments, segmentCells } = segmentsFor(items / pieces);
  const rate = errorRate * (mode === 'grow' ? 1 - LAYERS_SHARE : 1) - items * KEY_COLLISION;
  return {
    pieces,
    segments,
    segmentCells: Math.ceil(spare * segmentCells),
    ...widthFor(rate, segments),
  };
}

function segmentsFor(items: number): Pick<FuseShape, 'segments' | 'segmentCells'> {
  if (items >= LARGE_PIECE_ITEMS) {
    const { segments, cellsPerItem } = LARGE_PIECE;
    return { segments, segmentCells: Math.ceil((items * cellsPerItem) / segments) };
  }
  // The paper's figures for three cells an item, but with segments of any length. Its powers of two
  // leave so few segments at some sizes, such as 11,500 items, that most seeds fail.
  const log = Math.log(Math.max(2, items));
  const segmentCells = Math.ceil(2 ** (log / Math.log(3.33) + 1.5));
  const cells = items * (0.875 + (0.25 * Math.log(1e6)) / log);
  return { segments: Math.max(3, Math.ceil(cells / segmentCells)), segmentCells };
}

/**
 * A rate between two powers of two needs a width between two whole numbers. So the first segments
 * get one more bit, which halves the rate of the items that lie wholly in them.
 */
function widthFor(rate: number, segments: number): Pick<FuseShape, 'width' | 'wideSegments'> {
  const width = Math.max(1, Math.floor(-Math.log2(rate)));
  const wideStarts = Math.ceil(2 * (1 - rate * 2 ** width) * (segments - 2));
  if (wideStarts <= 0) return { width, wideSegments: 0 };
  return wideStarts >= segments - 2
    ? { width: width + 1, wideSegments: 0 }
    : { width, wideSegments: wideStarts + 2 };
}

export function rateOf(
  { pieces, segments, width, wideSegments }: FuseShape,
  items: number,
): number {
  if (pieces === 0) return 0;
  const wideShare = Math.max(0, wideSegments - 2) / (segments - 2);
  return 2 ** -width * (1 - wideShare / 2) + items * KEY_COLLISION;
}

/** An array holds whole pieces, and no more than one kernel can reach. */
export function piecesPerArray(shape: FuseShape): number {
  return Math.floor(SEGMENT_BYTES / pieceBytesOf(shape));
}

export function arrayLengthsOf(shape: FuseShape): number[] {
  const most = piecesPerArray(shape);
  return Array.from(
    { length: Math.ceil(shape.pieces / most) },
    (_, index) => pieceBytesOf(shape) * Math.min(most, shape.pieces - index * most),
  );
}
