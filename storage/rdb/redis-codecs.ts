// RedisBloom's two module types, field for field.

import { checkLayerCount, type Layer } from '../../filters/bloom/chain.ts';
import { checkRedisBloom, REDIS_BLOOM_TYPE, RedisBloom } from '../../filters/bloom/redis-bloom.ts';
import { type RedisShape, redisShape } from '../../filters/bloom/redis-sizing.ts';
import { REDIS_CUCKOO_TYPE, RedisCuckoo } from '../../filters/cuckoo/redis-cuckoo.ts';
import { bucketsInLayer, checkRedisCuckoo } from '../../filters/cuckoo/redis-state.ts';
import { checkFormat } from '../../filters/errors.ts';
import { cappedCount, checkExactTotal } from '../../filters/headers/counts.ts';
import type { ByteArray } from '../../kernel/index.ts';
import type { Codec } from './codec.ts';

export const redisBloomCodec: Codec<RedisBloom> = {
  name: REDIS_BLOOM_TYPE,
  version: 4,

  write(filter, writer) {
    writer.unsignedFields(filter.items, filter.layers.length, filter.options, filter.expansion);
    for (const { shape, array, added } of filter.layers) {
      writer.unsignedFields(shape.capacity);
      writer.doubleField(shape.errorRate);
      writer.unsignedFields(shape.hashes);
      writer.doubleField(shape.bitsPerItem);
      writer.unsignedFields(shape.storedBits, shape.log2Bits);
      writer.arrayField(array);
      writer.unsignedFields(added);
    }
  },

  *read(reader, arrayReader) {
    const total = reader.exactField();
    const layerCount = reader.unsignedField();
    const options = reader.unsignedField();
    const expansion = reader.unsignedField();
    checkLayerCount(layerCount);
    const layers = new Array<Layer<RedisShape>>(layerCount);
    const counts: bigint[] = [];
    for (let index = 0; index < layerCount; index++) {
      const capacity = reader.unsignedField();
      const errorRate = reader.doubleField();
      const hashes = reader.unsignedField();
      const bitsPerItem = reader.doubleField();
      const storedBits = reader.unsignedField();
      const log2Bits = reader.unsignedField();
      const array = yield* arrayReader.read();
      const shape = redisShape({
        capacity,
        errorRate,
        hashes,
        bitsPerItem,
        storedBits,
        log2Bits,
        sizeBytes: array.length,
      });
      counts.push(reader.exactField());
      layers[index] = { shape, array, added: cappedCount(Number(counts[index])) };
    }
    checkRedisBloom({ items: cappedCount(Number(total)), options, expansion, layers });
    if (reader.isFromClient) checkExactTotal(total, counts);
    return new RedisBloom(layers, options, expansion);
  },
};

export const redisCuckooCodec: Codec<RedisCuckoo> = {
  name: REDIS_CUCKOO_TYPE,
  version: 4,

  write(filter, writer) {
    writer.unsignedFields(filter.layers, filter.buckets, filter.items, filter.deletions);
    writer.unsignedFields(filter.bucketSize, filter.maxIterations, filter.expansion);
    for (const array of filter.arrays) {
      writer.unsignedFields(array.length / filter.bucketSize);
      writer.arrayField(array);
    }
  },

  *read(reader, arrayReader) {
    const state = {
      layers: reader.unsignedField(),
      buckets: reader.unsignedField(),
      items: reader.countField(),
      deletions: reader.countField(),
      bucketSize: reader.unsignedField(),
      maxIterations: reader.unsignedField(),
      expansion: reader.unsignedField(),
    };
    checkRedisCuckoo(state);
    const arrays: ByteArray[] = [];
    for (let layer = 0; layer < state.layers; layer++) {
      const buckets = reader.unsignedField();
      checkFormat(
        buckets === bucketsInLayer(state, layer),
        "a layer's buckets do not follow the expansion",
      );
      arrays.push(yield* arrayReader.read());
      checkFormat(
        arrays[layer].length === buckets * state.bucketSize,
        "a layer's array does not match its buckets",
      );
    }
    return new RedisCuckoo(state, arrays);
  },
};
