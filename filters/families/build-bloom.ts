import type { Allocator } from '../../kernel/index.ts';
import type { BloomChain } from '../bloom/chain.ts';
import { CountingBloom } from '../bloom/counting-bloom.ts';
import { EmptyBloom, NativeBloom } from '../bloom/native-bloom.ts';
import {
  decodeNativeState,
  isRolling,
  layoutInHeader,
  NATIVE_BLOOM_TYPE,
  type NativeState,
} from '../bloom/native-state.ts';
import { RedisBloom } from '../bloom/redis-bloom.ts';
import { RollingBloom } from '../bloom/rolling-bloom.ts';
import { FuseDraft } from '../fuse/draft.ts';
import { FuseFilter } from '../fuse/fuse-filter.ts';
import { decodeFuseState } from '../fuse/state.ts';
import { hasPreamble } from '../headers/native-header.ts';
import { counting } from '../layouts/counting.ts';
import { fuse } from '../layouts/fuse.ts';

/** A filter in this state, with arrays of zeros. */
export function buildBloom(state: NativeState, heap: Allocator): NativeBloom {
  const { layout, mode } = state.spec;
  if (isRolling(mode)) return new RollingBloom(state, heap);
  if (layout === counting) return new CountingBloom(state, heap);
  return state.layers[0].shape.bits === 0
    ? new EmptyBloom(state, heap)
    : new NativeBloom(state, heap);
}

/** Takes RedisBloom's header or ours. Throws FormatError. */
export function bloomFromHeader(header: Buffer, heap: Allocator, isFromClient = false): BloomChain {
  if (!hasPreamble(header, NATIVE_BLOOM_TYPE))
    return RedisBloom.fromHeader(header, heap, isFromClient);
  if (layoutInHeader(header) !== fuse) return buildBloom(decodeNativeState(header), heap);
  const state = decodeFuseState(header);
  return state.phase === 'built' ? new FuseFilter(state, heap) : new FuseDraft(state, heap);
}
