import { decoding, NOT_FOUND, refuse } from '../../engine/arguments/errors.ts';
import type { Command } from '../../engine/table/command.ts';
import { HEADER_CURSOR, writeChunk } from '../../filters/chunks/chunks.ts';
import { bloomFromHeader } from '../../filters/families/build-bloom.ts';
import { BLOOM } from '../../filters/families/traits.ts';
import {
  forecastHeader,
  LOADCHUNK,
  recordChunk,
  replyWithChunk,
  SCANDUMP,
} from '../filters/chunk-commands.ts';
import { loadchunkForm } from '../parts/chunks.ts';
import { bloomAccess } from './access.ts';

const BAD_DATA = 'ERR received bad data';

export const scandump: Command = {
  ...SCANDUMP,
  name: 'bf.scandump',
  run(call) {
    const filter = bloomAccess.get(call);
    const cursor = call.args.integer(2) ?? refuse('Second argument must be numeric');
    if (!replyWithChunk(call, filter, cursor)) call.reply.value([0, '']);
  },
};

export const loadchunk: Command = {
  ...LOADCHUNK,
  name: 'bf.loadchunk',
  withParts: loadchunkForm(BLOOM),
  forecast: forecastHeader(BLOOM),
  *run(call) {
    const { args, reply } = call;
    const cursor = args.integer(2) ?? refuse('ERR Second argument must be numeric');
    const data = args.view(3);
    const filter = bloomAccess.findToOverwrite(call);
    if (filter) {
      if (cursor <= 0 || cursor < data.length) refuse(BAD_DATA);
      const outcome = yield* writeChunk(filter, cursor - data.length - 1, data);
      if (outcome === 'outside') refuse('ERR invalid offset - no link found');
      if (outcome === 'overrun') refuse('ERR invalid chunk - Too big for current filter');
      recordChunk(call);
    } else {
      if (cursor !== HEADER_CURSOR) refuse(NOT_FOUND);
      bloomAccess.createFromHeader(call, (heap) =>
        decoding(BAD_DATA, () => bloomFromHeader(data, heap, !call.origin.isAccepted)),
      );
    }
    reply.ok();
  },
};
