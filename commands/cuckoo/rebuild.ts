import { decoding, refuse } from '../../engine/arguments/errors.ts';
import type { CuckooChain } from '../../filters/cuckoo/chain.ts';
import { DEFAULT_EXPANSION } from '../../filters/cuckoo/native-state.ts';
import { RedisCuckoo } from '../../filters/cuckoo/redis-cuckoo.ts';
import { successorOf } from '../../filters/families/successor.ts';
import { CUCKOO } from '../../filters/families/traits.ts';
import { WITHOUT_BYTES } from '../../kernel/index.ts';
import { forShare, type ItemFamily } from '../filters/family.ts';
import { noteRefusal } from '../filters/filter-access.ts';
import { AT_LAYER_LIMIT, cuckooAccess, defaultOptions, RECORDED } from './access.ts';
import { parseOptions, planParts } from './create.ts';

export const cuckooFamily: ItemFamily<CuckooChain> = {
  command: 'CF.REBUILD',
  access: cuckooAccess,
  storesCopies: true,
  optionSyntax:
    '[CAPACITY n:int] [ERROR p:double] [AS type] [EXPANSION n:int | NONSCALING] [PARTS n:int] [EX seconds:int]',
  traits: CUCKOO,
  planParts,

  recordedAdd: RECORDED,

  beforeAdd(call, filter) {
    if (!filter.isAtLayerLimit(call.settings['cf-max-expansions'])) return;
    noteRefusal(call);
    refuse(AT_LAYER_LIMIT);
  },

  add({ settings }, filter, items, first, marks, { unlessPresent = false, isItemPerCall = false }) {
    const maxLayers = settings['cf-max-expansions'];
    return filter.insert(items, first, marks, { unlessPresent, maxLayers, isItemPerCall });
  },

  plan({ args, settings }, first, end, old, share) {
    const { parts, expirySeconds, ...given } = parseOptions(args, first, end);
    // A new key starts from the filter that CF.ADD would create, or, given a rate or a type, CF.CREATE.
    if (!old && (given.errorRate ?? given.itemType?.formsOf)) given.expansion ??= DEFAULT_EXPANSION;
    return {
      capacity: given.capacity,
      parts,
      expirySeconds,
      build: (heap) =>
        decoding('ERR could not create filter', () => {
          const model = old ?? RedisCuckoo.create(defaultOptions(settings), WITHOUT_BYTES);
          return successorOf(
            model,
            { ...forShare(given, share), family: 'cuckoo' },
            heap,
          ) as CuckooChain;
        }),
    };
  },
};
