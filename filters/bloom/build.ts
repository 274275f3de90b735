import type { Allocator } from '../../kernel/index.ts';
import { hasPreamble } from '../headers/native-header.ts';
import { counting } from '../layouts/counting.ts';
import type { BloomChain } from './chain.ts';
import { CountingBloom } from './counting-bloom.ts';
import { EmptyBloom, NativeBloom } from './native-bloom.ts';
import {
  decodeNativeState,
  isRolling,
  NATIVE_BLOOM_TYPE,
  type NativeState,
} from './native-state.ts';
import { RedisBloom } from './redis-bloom.ts';
import { RollingBloom } from './rolling-bloom.ts';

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
export function bloomFromHeader(header: Buffer, heap: Allocator): BloomChain {
  return hasPreamble(header, NATIVE_BLOOM_TYPE)
    ? buildBloom(decodeNativeState(header), heap)
    : RedisBloom.fromHeader(header, heap);
}
