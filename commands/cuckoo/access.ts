import { refuse } from '../../engine/arguments/errors.ts';
import type { CommandSettings } from '../../engine/session/host.ts';
import type { Session } from '../../engine/session/session.ts';
import { type CuckooChain, isCuckoo } from '../../filters/cuckoo/chain.ts';
import { RedisCuckoo, type RedisCuckooOptions } from '../../filters/cuckoo/redis-cuckoo.ts';
import { FilterAccess, requireWhole } from '../filters/filter-access.ts';

export const cuckooAccess = new FilterAccess(isCuckoo, 'CF.LOADCHUNK');

export function defaultOptions(settings: CommandSettings): RedisCuckooOptions {
  return {
    capacity: settings['cf-initial-size'],
    bucketSize: settings['cf-bucket-size'],
    maxIterations: settings['cf-max-iterations'],
    expansion: settings['cf-expansion-factor'],
  };
}

/** Creates a filter as RedisBloom's commands do. */
export function createCuckoo(session: Session, options: RedisCuckooOptions): CuckooChain {
  return cuckooAccess.create(session, (heap) => RedisCuckoo.create(options, heap));
}

/** For the commands that give one error for a missing key and for one of another type. */
export function getForWrite(session: Session, error: string): CuckooChain {
  const entry = session.db.find(session.args, 1);
  if (!entry || !isCuckoo(entry.filter)) refuse(error);
  requireWhole(session, entry.filter);
  session.db.beforeChange(entry);
  return entry.filter;
}

/**
 * A replay has no limit: it holds only inserts that succeeded, whatever the setting was at the
 * time.
 */
export function maxLayersFor({ isReplay, settings }: Session): number {
  return isReplay ? Number.POSITIVE_INFINITY : settings['cf-max-expansions'];
}
