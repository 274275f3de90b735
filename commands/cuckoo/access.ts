import { refuse } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import type { CommandSettings } from '../../engine/call/settings.ts';
import { type CuckooChain, isCuckoo } from '../../filters/cuckoo/chain.ts';
import type { RedisCuckooOptions } from '../../filters/cuckoo/redis-cuckoo.ts';
import { FilterAccess, requireComplete } from '../filters/filter-access.ts';

export const cuckooAccess = new FilterAccess(isCuckoo, 'CF.LOADCHUNK');

/** Every add is recorded in this form. */
export const RECORDED = { name: 'CF.INSERT', options: ['NOCREATE', 'ITEMS'] };
export const AT_LAYER_LIMIT = 'Maximum expansions reached';

export function defaultOptions(settings: CommandSettings): RedisCuckooOptions {
  return {
    capacity: settings['cf-initial-size'],
    bucketSize: settings['cf-bucket-size'],
    maxIterations: settings['cf-max-iterations'],
    expansion: settings['cf-expansion-factor'],
  };
}

/** For the commands that give one error for a missing key and for one of another type. */
export function getForWrite(call: Call, error: string): CuckooChain {
  const entry = call.db.find(call.args, 1);
  if (!entry?.filter || !isCuckoo(entry.filter)) refuse(error);
  requireComplete(call, entry.filter);
  call.db.beforeChange(entry);
  return entry.filter;
}
