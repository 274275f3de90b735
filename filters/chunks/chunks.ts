// SCANDUMP and LOADCHUNK see a filter's arrays laid end to end.

import type { ByteArray } from '../../kernel/index.ts';
import type { Filter } from '../filter.ts';
import { withoutRange } from './missing.ts';

/** The cursor that comes with the header. After it, cursor `c` is offset `c - 1` of the arrays. */
export const HEADER_CURSOR = 1;
export const MAX_CHUNK_BYTES = 16 * 1024 * 1024;

function locate(filter: Filter, offset: number): { array: ByteArray; at: number } | undefined {
  let at = offset;
  for (const array of filter.arrays) {
    if (at >= 0 && at < array.length) return { array, at };
    at -= array.length;
  }
  return undefined;
}

/** The live bytes of the chunk at `offset`, which never crosses from one array to the next. */
export function readChunk(filter: Filter, offset: number): Uint8Array | undefined {
  const place = locate(filter, offset);
  return place?.array.view(place.at, MAX_CHUNK_BYTES);
}

export function writeChunk(
  filter: Filter,
  offset: number,
  chunk: Uint8Array,
): 'written' | 'outside' | 'overrun' {
  const place = locate(filter, offset);
  if (!place) return 'outside';
  if (place.at + chunk.length > place.array.length) return 'overrun';
  place.array.write(place.at, chunk);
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
