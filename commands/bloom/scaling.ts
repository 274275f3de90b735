// How far a filter can grow, for Valkey's MAXSCALEDCAPACITY and VALIDATESCALETO.

import { refuse } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import type { BloomChain } from '../../filters/bloom/chain.ts';
import type { RedisBloomOptions } from '../../filters/bloom/redis-bloom.ts';
import { releaseFilter } from '../../filters/filter.ts';
import { cappedCount } from '../../filters/headers/counts.ts';
import { chargedBytes, type Heap, MAX_ARRAY_BYTES, type Steps } from '../../kernel/index.ts';
import { keyBytes } from '../../storage/keyspace/entry.ts';
import { buildDefaultBloom } from './access.ts';

const CAUSES = {
  memory: 'bloom object to exceed memory limit',
  rate: 'false positive to degrade to 0',
};

/** The capacity that it would have, were it given all the memory that is free now, and what stops it. */
export function* reachOf(
  filter: BloomChain,
  freeBytes: number,
  enough = Number.POSITIVE_INFINITY,
): Steps<{ capacity: number; limit: keyof typeof CAUSES }> {
  let [{ capacity }, leftBytes] = [filter, freeBytes];
  for (const shape of filter.futureShapes()) {
    leftBytes -= chargedBytes(shape.sizeBytes);
    if (capacity >= enough || leftBytes < 0 || shape.sizeBytes > MAX_ARRAY_BYTES)
      return { capacity, limit: 'memory' };
    capacity = cappedCount(capacity + shape.capacity);
    yield;
  }
  return { capacity, limit: 'rate' };
}

export function freeBytesOf({ limitBytes, usedBytes }: Heap): number {
  return limitBytes - usedBytes;
}

/** Refuses unless the key's filter, or else one made with these options, can grow to `wanted` items. */
export function* validateScaling(
  call: Call,
  subject: BloomChain | RedisBloomOptions,
  wanted: number,
): Steps {
  const { args, store } = call;
  const isNew = !('layers' in subject);
  const filter = isNew ? buildDefaultBloom(call, subject, store.heap) : subject;
  const freeBytes = freeBytesOf(store.heap) - (isNew ? keyBytes(args.text(1)) : 0);
  // Only its shape is needed.
  if (isNew) releaseFilter(filter);
  if (filter.growth === undefined)
    refuse('ERR cannot use NONSCALING and VALIDATESCALETO options together');
  const { capacity, limit } = yield* reachOf(filter, freeBytes, wanted);
  if (capacity < wanted) refuse(`ERR provided VALIDATESCALETO causes ${CAUSES[limit]}`);
}
