import { decoding, integerIn, NOT_FOUND, refuse } from '../../engine/arguments/errors.ts';
import type { Command } from '../../engine/table/command.ts';
import { HEADER_CURSOR, writeChunk } from '../../filters/chunks/chunks.ts';
import { cuckooFromHeader } from '../../filters/cuckoo/native-cuckoo.ts';
import { NATIVE_CUCKOO_TYPE } from '../../filters/cuckoo/native-state.ts';
import { REDIS_CUCKOO_TYPE } from '../../filters/cuckoo/redis-cuckoo.ts';
import { HEADER } from '../../filters/cuckoo/redis-state.ts';
import { CUCKOO } from '../../filters/families/traits.ts';
import {
  forecastHeader,
  LOADCHUNK,
  recordChunk,
  replyWithChunk,
  SCANDUMP,
} from '../filters/chunk-commands.ts';
import { loadchunkForm } from '../parts/chunks.ts';
import { cuckooAccess } from './access.ts';

const INVALID_POSITION = 'Invalid position';

export const scandump: Command = {
  ...SCANDUMP,
  name: 'cf.scandump',
  run(call) {
    const cursor = integerIn(call.args, 2, 0, Number.POSITIVE_INFINITY, INVALID_POSITION);
    const filter = cuckooAccess.get(call);
    // RedisBloom dumps nothing of an empty filter, not even its header.
    const isSkipped = filter.items === 0 && filter.typeName === REDIS_CUCKOO_TYPE;
    if (isSkipped || !replyWithChunk(call, filter, cursor)) call.reply.value([0, null]);
  },
};

export const loadchunk: Command = {
  ...LOADCHUNK,
  name: 'cf.loadchunk',
  withParts: loadchunkForm(CUCKOO),
  forecast: forecastHeader(CUCKOO),
  *run(call) {
    const { args, reply } = call;
    const cursor = args.integer(2) || refuse(INVALID_POSITION);
    const data = args.view(3);
    if (cursor === HEADER_CURSOR) {
      cuckooAccess.createFromHeader(call, (heap) => {
        if (data.length !== HEADER.sizeBytes && !data.includes(NATIVE_CUCKOO_TYPE))
          refuse('Invalid header');
        return decoding("Couldn't create filter!", () => cuckooFromHeader(data, heap));
      });
    } else {
      const filter = cuckooAccess.findToOverwrite(call) ?? refuse(NOT_FOUND);
      if (
        data.length === 0 ||
        (yield* writeChunk(filter, cursor - data.length - 1, data)) !== 'written'
      ) {
        refuse("Couldn't load chunk!");
      }
      recordChunk(call);
    }
    reply.ok();
  },
};
