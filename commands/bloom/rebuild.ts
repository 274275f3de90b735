import { decoding } from '../../engine/arguments/errors.ts';
import type { BloomChain } from '../../filters/bloom/chain.ts';
import { RedisBloom } from '../../filters/bloom/redis-bloom.ts';
import { successorOf } from '../../filters/families/successor.ts';
import { BLOOM } from '../../filters/families/traits.ts';
import { fuse } from '../../filters/layouts/fuse.ts';
import { templateOf } from '../../filters/parts/head.ts';
import { WITHOUT_BYTES } from '../../kernel/index.ts';
import { forShare, type ItemFamily } from '../filters/family.ts';
import { refuseLateAdd } from '../rebuild/building.ts';
import { bloomAccess, defaultOptions, RECORDED } from './access.ts';
import { age } from './ageing.ts';
import { parseOptions, parseRequest, planParts, SYNTAX } from './create.ts';

export const bloomFamily: ItemFamily<BloomChain> = {
  command: 'BF.REBUILD',
  access: bloomAccess,
  storesCopies: false,
  optionSyntax: SYNTAX,
  traits: BLOOM,
  recordedAdd: RECORDED,
  add: (_, filter, items, first, marks) => filter.add(items, first, marks),

  beforeAdd(call, filter, entry) {
    if (entry?.rebuild) refuseLateAdd(call, entry);
    age(call, filter);
  },

  planParts(call, first, end) {
    const { request, parts = 1 } = parseRequest(call, first, end);
    if (request.layout !== fuse) return planParts(call, first, end);
    const { build, expirySeconds } = this.plan(call, first, end, undefined);
    return {
      parts,
      capacity: request.capacity,
      template: templateOf(build(WITHOUT_BYTES)),
      expirySeconds,
    };
  },

  plan(call, first, end, old, share) {
    const { given, parts, expirySeconds } = parseOptions(call.args, first, end);
    if (!old) {
      // A new key starts from the filter that BF.ADD would create.
      const { layout, capacity } = parseRequest(call, first, end).request;
      Object.assign(given, { layout, capacity });
    }
    const overrides = { ...forShare(given, share), family: 'bloom' } as const;
    return {
      capacity: given.capacity,
      parts,
      expirySeconds,
      build: (heap) =>
        decoding('ERR could not create filter', () => {
          const model = old ?? RedisBloom.create(defaultOptions(call.settings), WITHOUT_BYTES);
          return successorOf(model, overrides, heap) as BloomChain;
        }),
    };
  },
};
