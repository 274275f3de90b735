// The empty filter that is to replace another. It keeps every setting that is not overridden.

import type { Allocator } from '../../kernel/index.ts';
import { type BloomChain, isBloom } from '../bloom/chain.ts';
import { NativeBloom } from '../bloom/native-bloom.ts';
import { isRolling, type Mode } from '../bloom/native-state.ts';
import { type BloomRequest, MIN_ERROR_RATE, planBloom } from '../bloom/plan.ts';
import { RedisBloom } from '../bloom/redis-bloom.ts';
import { MAX_CAPACITY, MAX_EXPANSION } from '../bloom/redis-sizing.ts';
import type { CuckooChain } from '../cuckoo/chain.ts';
import { NativeCuckoo } from '../cuckoo/native-cuckoo.ts';
import { planCuckoo } from '../cuckoo/native-state.ts';
import { RedisCuckoo } from '../cuckoo/redis-cuckoo.ts';
import { checkOption } from '../errors.ts';
import { FuseDraft } from '../fuse/draft.ts';
import { type FuseRequest, planFuse } from '../fuse/state.ts';
import type { Meaning } from '../headers/native-header.ts';
import { BYTES } from '../items/types.ts';
import { classic } from '../layouts/classic.ts';
import { fuse } from '../layouts/fuse.ts';
import type { Layout } from '../layouts/layout.ts';
import { buildBloom } from './build-bloom.ts';

/** For a filter that has no error rate for its replacement to inherit. */
const DEFAULT_ERROR_RATE = 0.01;
/** RedisBloom's cuckoo filter starts to refuse items at about half of its slots. */
export const SLOTS_PER_ITEM = 2;

export interface Overrides extends Partial<Meaning> {
  readonly family: 'bloom' | 'cuckoo';
  readonly capacity?: number;
  readonly errorRate?: number;
  readonly layout?: Layout;
  readonly mode?: Mode;
  readonly expansion?: number;
  readonly windowMs?: number;
  readonly bits?: number;
  readonly hashes?: number;
  readonly stride?: number;
  readonly seed?: bigint;
  /** Without a `capacity`, the old one is raised if it is too small for this many items. */
  readonly items?: number;
  /** It must be of Bloomery's own kind, as a part must. */
  readonly isNative?: boolean;
}

export type Predecessor = BloomChain | CuckooChain;

/** A filter of RedisBloom's kind stays one, unless an override needs our own. Throws OptionError. */
export function successorOf(old: Predecessor, overrides: Overrides, heap: Allocator): Predecessor {
  const capacity = overrides.capacity ?? Math.max(1, old.capacity, overrides.items ?? 0);
  const errorRate = overrides.errorRate ?? rateOf(old);
  const expansion =
    overrides.expansion ??
    Math.min((isBloom(old) ? old.growth : old.expansion) ?? 0, MAX_EXPANSION);
  const itemType = overrides.itemType ?? old.itemType;
  const isFollowed = overrides.isFollowed || (isBloom(old) && old.isFollowed);
  const isNative = overrides.isNative || itemType !== BYTES || isFollowed;
  if (overrides.family === 'cuckoo') {
    checkOption(!isFollowed, 'a cuckoo filter cannot be FOLLOWED');
    const staysRedis = old instanceof RedisCuckoo && overrides.errorRate === undefined && !isNative;
    return (
      (staysRedis && redisCuckooAfter(old, overrides, heap)) ||
      new NativeCuckoo(planCuckoo({ capacity, errorRate, expansion, itemType }), heap)
    );
  }
  const layout = overrides.layout ?? (old instanceof NativeBloom ? old.layout : classic);
  if (layout === fuse)
    return draftAfter(old, { ...overrides, errorRate, itemType, isFollowed }, heap);
  const { bits, hashes, stride, seed, windowMs } = overrides;
  const given = withoutUndefined({ bits, hashes, stride, seed, windowMs });
  const request = { layout, capacity, errorRate, expansion, itemType, isFollowed, ...given };
  if (old instanceof NativeBloom) return nativeBloomAfter(old, request, overrides, heap);

  const mode =
    overrides.mode ?? (layout.foreign || bits ? 'overfill' : expansion > 0 ? 'grow' : 'refuse');
  const fitsRedis =
    !isNative &&
    layout === classic &&
    capacity <= MAX_CAPACITY &&
    Object.keys(given).length === 0 &&
    (mode === 'grow' || mode === 'refuse');
  if (old instanceof RedisBloom && fitsRedis) {
    const nonScaling = mode === 'refuse';
    const kept = nonScaling ? old.expansion : expansion;
    return RedisBloom.create({ capacity, errorRate, expansion: kept, nonScaling }, heap);
  }
  return buildBloom(planBloom({ hashes: 0, stride: 0, seed: 0n, ...request, mode }), heap);
}

/** A fuse needs no capacity. It keeps the old filter's seed. NONSCALING makes it read-only, so only a fuse passes that on. */
function draftAfter(old: Predecessor, wanted: Overrides & FuseRequest, heap: Allocator): FuseDraft {
  const spec = old instanceof NativeBloom ? old.spec : undefined;
  checkOption(
    !(spec && isRolling(spec.mode)) || wanted.mode !== undefined,
    'the old filter has WINDOW or KEEP, and a fuse cannot forget: build the fuse under another key',
  );
  const own = spec?.layout === fuse ? spec : undefined;
  const kept = { seed: spec?.seed, mode: own?.mode, expansion: own?.expansion || undefined };
  return new FuseDraft(planFuse({ ...kept, ...withoutUndefined(wanted) } as FuseRequest), heap);
}

function withoutUndefined<Fields extends object>(fields: Fields): Partial<Fields> {
  const given = Object.entries(fields).filter(([, value]) => value !== undefined);
  return Object.fromEntries(given) as Partial<Fields>;
}

function rateOf(filter: Predecessor): number {
  if (filter instanceof NativeCuckoo) return filter.options.errorRate;
  return isBloom(filter) && filter.bits > 0 ? filter.errorRate : DEFAULT_ERROR_RATE;
}

/** Undefined if RedisBloom's kind cannot be that large. */
function redisCuckooAfter(
  old: RedisCuckoo,
  { capacity, items = 0, expansion = old.expansion }: Overrides,
  heap: Allocator,
): RedisCuckoo | undefined {
  const { bucketSize, maxIterations } = old;
  // One that can grow need not take all its items in the first layer.
  const isEnough = old.capacity >= items * (expansion > 0 ? 1 : SLOTS_PER_ITEM);
  const slots =
    capacity === undefined && isEnough ? old.capacity : SLOTS_PER_ITEM * (capacity ?? items);
  if (slots > Math.max(MAX_CAPACITY, old.capacity)) return undefined;
  return RedisCuckoo.create({ capacity: slots, bucketSize, maxIterations, expansion }, heap);
}

function nativeBloomAfter(
  { spec, layers, startedAtMs }: NativeBloom,
  wanted: Partial<BloomRequest> & Pick<BloomRequest, 'layout' | 'capacity' | 'errorRate'>,
  { mode }: Overrides,
  heap: Allocator,
): NativeBloom {
  const { layout, errorRate } = wanted;
  const isAlike = Object.entries({ ...wanted, mode: mode ?? spec.mode }).every(
    ([name, value]) => spec[name as keyof typeof spec] === value,
  );
  // A filter that was imported, or sized by its bits, has a geometry that no rate would give again.
  if (isAlike) {
    const kept = isRolling(spec.mode) ? layers : layers.slice(0, 1);
    return buildBloom(
      { spec, startedAtMs, layers: kept.map(({ shape }) => ({ shape, added: 0 })) },
      heap,
    );
  }
  const hashes = spec.hashes <= layout.maxHashes ? spec.hashes : 0;
  const request = {
    ...spec,
    hashes,
    stride: spec.stride <= layout.windowBytes(hashes || layout.maxHashes) ? spec.stride : 0,
    mode: mode ?? (layout.foreign && !isRolling(spec.mode) ? 'overfill' : spec.mode),
    ...wanted,
    errorRate: Math.max(errorRate, MIN_ERROR_RATE),
  };
  const windowMs = request.mode === 'window' ? request.windowMs : 0;
  return buildBloom(planBloom({ ...request, windowMs }, startedAtMs), heap);
}
