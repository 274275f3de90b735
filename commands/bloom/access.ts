import { type BloomChain, isBloom } from '../../filters/bloom/chain.ts';
import { RedisBloom, type RedisBloomOptions } from '../../filters/bloom/redis-bloom.ts';
import { decoding } from '../core/errors.ts';
import { FilterAccess } from '../core/filter-access.ts';
import type { CommandSettings } from '../core/host.ts';
import type { Session } from '../core/session.ts';

export const bloomAccess = new FilterAccess(isBloom, 'BF.LOADCHUNK');

export function defaultOptions(settings: CommandSettings): RedisBloomOptions {
  return {
    errorRate: settings['bf-error-rate'],
    capacity: settings['bf-initial-size'],
    expansion: settings['bf-expansion-factor'],
    nonScaling: settings['bf-expansion-factor'] === 0,
  };
}

/** Creates a filter as RedisBloom's commands do. */
export function createBloom(session: Session, key: string, options: RedisBloomOptions): BloomChain {
  return bloomAccess.create(session, key, (heap) =>
    decoding('ERR could not create filter', () => RedisBloom.create(options, heap)),
  );
}
