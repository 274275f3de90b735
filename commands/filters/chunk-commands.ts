import type { Call } from '../../engine/call/call.ts';
import type { Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import { HEADER_CURSOR, locateChunk } from '../../filters/chunks/chunks.ts';
import type { FamilyTraits } from '../../filters/families/traits.ts';
import type { Filter } from '../../filters/filter.ts';
import { scandumpForm } from '../parts/chunks.ts';
import { isLargeRequest } from './batches.ts';
import { replyWithArrays } from './replies.ts';

/** What every family's SCANDUMP and LOADCHUNK have in common. */
export const SCANDUMP: Omit<Command, 'name' | 'run'> = {
  syntax: 'key iterator:int',
  summary:
    'Returns the next chunk of a filter and its cursor. Start at 0, and stop when 0 comes back.',
  arity: 3,
  flags: ['readonly', 'fast'],
  keys: FIRST_KEY,
  withParts: scandumpForm,
  forecast({ args }, forecast) {
    if (args.integer(2) !== 0) forecast.dump(args.text(1));
  },
};

export const LOADCHUNK: Omit<Command, 'name' | 'run'> = {
  syntax: 'key iterator:int data',
  summary: 'Restores a chunk from SCANDUMP. The filter is whole only after the last one.',
  arity: 4,
  flags: ['write', 'denyoom'],
  keys: FIRST_KEY,
  isLong: isLargeRequest,
};

/** The `forecast` of a family's LOADCHUNK. */
export function forecastHeader({ fromHeader }: FamilyTraits): Command['forecast'] {
  return ({ args }, forecast) => {
    if (args.integer(2) === HEADER_CURSOR)
      forecast.createIfMissing(args.text(1), (allocator) => fromHeader(args.view(3), allocator));
  };
}

/** Writes the reply to SCANDUMP. Returns false, and writes nothing, past the end. */
export function replyWithChunk(call: Call, filter: Filter, cursor: number): boolean {
  const { reply } = call;
  if (cursor === 0) {
    reply.value([HEADER_CURSOR, filter.header()]);
    return true;
  }
  const chunk = locateChunk(filter, cursor - 1);
  if (!chunk) return false;
  reply.array(2);
  reply.integer(cursor + chunk.length);
  replyWithArrays(call, [chunk]);
  return true;
}

/** Call once the running LOADCHUNK has written its chunk. */
export function recordChunk(call: Call): void {
  call.recordRequest();
  const entry = call.db.find(call.args, 1);
  if (entry) call.db.afterOverwrite(entry, 'a chunk was loaded into the filter');
}
