// SCANDUMP and LOADCHUNK see a filter's arrays laid end to end.

import type { ByteArray, Steps } from '../../kernel/index.ts';
import type { Filter } from '../filter.ts';
import { withoutRange } from '../missing.ts';

/** The cursor that comes with the header. After it, cursor `c` is offset `c - 1` of the arrays. */
export const HEADER_CURSOR = 1;
export const MAX_CHUNK_BYTES = 16 * 1024 * 1024;

export interface ArrayRange {
  readonly array: ByteArray;
  readonly at: number;
  readonly length: number;
}

/** Where the chunk at `offset` lies. It never crosses from one array, or segment, to the next. */
export function locateChunk(filter: Filter, offset: number): ArrayRange | undefined {
  let at = offset;
  for (const array of filter.arrays) {
    if (at >= 0 && at < array.length)
      return { array, at, length: array.view(at, MAX_CHUNK_BYTES).length };
    at -= array.length;
  }
  return undefined;
}

/** The live bytes of the chunk at `offset`. */
export function readChunk(filter: Filter, offset: number): Uint8Array | undefined {
  const place = locateChunk(filter, offset);
  return place?.array.view(place.at, place.length);
}

export function* writeChunk(
  filter: Filter,
  offset: number,
  chunk: Uint8Array,
): Steps<'written' | 'outside' | 'overrun'> {
  const place = locateChunk(filter, offset);
  if (!place) return 'outside';
  if (place.at + chunk.length > place.array.length) return 'overrun';
  yield* place.array.writeInSteps(place.at, chunk);
  filter.missing &&= withoutRange(filter.missing, [offset, offset + chunk.length]);
  return 'written';
}

/** A piece of a filter, as SCANDUMP gives it and LOADCHUNK takes it. */
export interface Chunk {
  readonly cursor: number;
  readonly data: Uint8Array;
}

export function* chunksOf(filter: Filter): Generator<Chunk, void> {
  let cursor = HEADER_CURSOR;
  yield { cursor, data: filter.header() };
  for (let data = readChunk(filter, 0); data; data = readChunk(filter, cursor - 1)) {
    cursor += data.length;
    yield { cursor, data };
  }
}
