import { decoding } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import type { CommandSettings } from '../../engine/call/settings.ts';
import { type BloomChain, isBloom } from '../../filters/bloom/chain.ts';
import { planBloom } from '../../filters/bloom/plan.ts';
import { RedisBloom, type RedisBloomOptions } from '../../filters/bloom/redis-bloom.ts';
import { MAX_ERROR_RATE } from '../../filters/bloom/redis-sizing.ts';
import { buildBloom } from '../../filters/families/build-bloom.ts';
import { classic } from '../../filters/layouts/classic.ts';
import { layoutNamed } from '../../filters/layouts/index.ts';
import type { Allocator } from '../../kernel/index.ts';
import { FilterAccess } from '../filters/filter-access.ts';

export const bloomAccess = new FilterAccess(isBloom, 'BF.LOADCHUNK');

/** Every add is recorded in this form. */
export const RECORDED = { name: 'BF.INSERT', options: ['NOCREATE', 'ITEMS'] };

export function defaultOptions(settings: CommandSettings): RedisBloomOptions {
  return {
    errorRate: settings['bf-error-rate'],
    capacity: settings['bf-initial-size'],
    expansion: settings['bf-expansion-factor'],
    nonScaling: settings['bf-expansion-factor'] === 0,
  };
}

/** A filter for RedisBloom's commands: one of its own kind, unless `bf-default-layout` is set. */
export function buildDefaultBloom(
  { settings }: Call,
  options: RedisBloomOptions,
  heap: Allocator,
): BloomChain {
  const layout = layoutNamed(settings['bf-default-layout']) ?? classic;
  if (layout === classic)
    return decoding('ERR could not create filter', () => RedisBloom.create(options, heap));
  const mode = options.nonScaling || options.expansion === 0 ? 'refuse' : 'grow';
  const errorRate = Math.min(options.errorRate, MAX_ERROR_RATE);
  return buildBloom(
    planBloom({ ...options, errorRate, layout, mode, hashes: 0, stride: 0, seed: 0n }),
    heap,
  );
}
