// Builds a fuse a piece at a time, so that the working memory is that of one piece.

import {
  type ByteArray,
  type FuseShape,
  type Heap,
  KEY_BYTES,
  MAX_PIECE_KEYS,
  PieceBuilder,
  pieceBytesOf,
  type Steps,
} from '../../kernel/index.ts';
import type { NativeSpec } from '../bloom/native-state.ts';
import { checkOption, OptionError } from '../errors.ts';
import { arrayLengthsOf, piecesFor, piecesPerArray, shapeFor } from './shape.ts';

/** A piece's seed is one byte, but so many failures in a row mean that it has too few cells. */
const SEEDS = 32;
const SPARE_CELLS = [1, 1.02, 1.1, 1.5];
/** A piece's share of the keys passes its mean by more than this only if they were chosen to. */
const MOST_UNEVENNESS = 1.02;
const STEP_KEYS = 8192;
/** Finding a run's keys costs as much as taking this many. */
const RUN_COST = 16;
const UNEVEN =
  'the hashes of these items are too uneven to build a fuse: begin again with another SEED';

/** Keys in the order of their high halves. */
export interface Run {
  readonly array: ByteArray;
  readonly keys: number;
}

export interface BuiltFuse {
  /** The different ones. */
  readonly items: number;
  readonly shape: FuseShape;
  readonly arrays: readonly ByteArray[];
}

/** Anyone may advance it, so a command that needs it at once can finish what was going on in the background. */
export class FuseBuild {
  result: BuiltFuse | undefined;
  /** OutOfMemoryError or OptionError. */
  failure: unknown;
  private readonly work: Steps;
  private builder: PieceBuilder | undefined;
  private releaseBuilder: (() => void) | undefined;

  constructor(
    private readonly runs: readonly Run[],
    private readonly spec: NativeSpec,
    private readonly heap: Heap,
  ) {
    this.work = this.buildAll();
  }

  /** Ends without a result if the build is abandoned, and throws if it fails. */
  *steps(): Steps {
    while (!this.work.next().done) yield;
    if (this.failure) throw this.failure;
  }

  /** The caller now owns its arrays. */
  takeResult(): BuiltFuse {
    const { result } = this;
    this.result = undefined;
    return result as BuiltFuse;
  }

  abandon(): void {
    this.work.return();
    for (const array of this.takeResult()?.arrays ?? []) array.release();
  }

  private *buildAll(): Steps {
    try {
      const items = yield* this.countDifferent();
      for (const spare of SPARE_CELLS) {
        this.result = yield* this.tryShape(items, shapeFor(items, this.spec, spare));
        if (this.result) return;
      }
      throw new OptionError(UNEVEN);
    } catch (error) {
      this.failure = error;
    } finally {
      this.dropBuilder();
    }
  }

  private *countDifferent(): Steps<number> {
    const keys = this.runs.reduce((sum, run) => sum + run.keys, 0);
    const pieces = piecesFor(keys);
    let items = 0;
    const { segments, segmentCells } = shapeFor(keys, this.spec);
    yield* this.forEachPiece(pieces, keys, segments * segmentCells, function* (builder) {
      items += builder.keys;
      yield;
      return true;
    });
    return items;
  }

  /** Undefined if a piece does not peel. */
  private *tryShape(items: number, shape: FuseShape): Steps<BuiltFuse | undefined> {
    const arrays = this.heap.allocateAll(arrayLengthsOf(shape));
    const [perArray, pieceBytes] = [piecesPerArray(shape), pieceBytesOf(shape)];
    function* buildPiece(builder: PieceBuilder, piece: number): Steps<boolean> {
      const bytes = yield* builder.build(shape, SEEDS);
      const array = arrays[Math.floor(piece / perArray)];
      if (bytes) yield* array.writeInSteps((piece % perArray) * pieceBytes, bytes);
      return bytes !== undefined;
    }
    let isBuilt = false;
    try {
      const cells = shape.segments * shape.segmentCells;
      isBuilt = yield* this.forEachPiece(shape.pieces, items, cells, buildPiece);
      return isBuilt ? { items, shape, arrays } : undefined;
    } finally {
      if (!isBuilt) for (const array of arrays) array.release();
    }
  }

  /** Gives `visit` a builder with each piece's keys in turn. Returns false as soon as that does. */
  private *forEachPiece(
    pieces: number,
    keys: number,
    cells: number,
    visit: (builder: PieceBuilder, piece: number) => Steps<boolean>,
  ): Steps<boolean> {
    if (keys === 0) return true;
    const mostKeys = Math.min(MAX_PIECE_KEYS, Math.ceil((MOST_UNEVENNESS * keys) / pieces));
    const builder = this.builderFor(mostKeys, cells);
    const cursors = this.runs.map(() => 0);
    for (let piece = 0; piece < pieces; piece++) {
      yield* builder.clear();
      yield* this.gather(builder, cursors, Math.ceil((2 ** 32 * (piece + 1)) / pieces));
      checkOption(builder.keys <= mostKeys, UNEVEN);
      if (!(yield* visit(builder, piece))) return false;
    }
    return true;
  }

  /** Keeps the last one if that is large enough, since the first use of memory is slow. */
  private builderFor(mostKeys: number, cells: number): PieceBuilder {
    if (this.builder && this.builder.mostKeys >= mostKeys && this.builder.mostCells >= cells)
      return this.builder;
    this.dropBuilder();
    this.releaseBuilder = this.heap.reserve(PieceBuilder.bytesFor(mostKeys, cells));
    this.builder = new PieceBuilder(mostKeys, cells);
    return this.builder;
  }

  private dropBuilder(): void {
    this.releaseBuilder?.();
    this.builder = undefined;
    this.releaseBuilder = undefined;
  }

  /** Gives the builder each run's keys from its cursor on, for as long as their high halves are below `limit`. */
  private *gather(builder: PieceBuilder, cursors: number[], limit: number): Steps {
    let work = 0;
    for (const [index, { array, keys }] of this.runs.entries()) {
      for (let taken = STEP_KEYS; taken === STEP_KEYS; cursors[index] += taken) {
        const most = Math.min(STEP_KEYS, keys - cursors[index]);
        const bytes = array.view(KEY_BYTES * cursors[index], KEY_BYTES * most);
        const halves = new Uint32Array(bytes.buffer, bytes.byteOffset, 2 * most);
        for (taken = 0; taken < most && halves[2 * taken + 1] < limit; ) taken++;
        builder.take(bytes.subarray(0, KEY_BYTES * taken));
        work += RUN_COST + taken;
        if (work < STEP_KEYS) continue;
        work = 0;
        yield;
      }
    }
    builder.flush();
  }
}
