import { checkFormat } from '../errors.ts';
import { Packed } from '../headers/packed.ts';
import { MAX_BUCKETS } from './byte-table.ts';

export const MAX_CAPACITY = 2 ** 30;
export const MAX_BUCKET_SIZE = 255;
export const MAX_ITERATIONS = 65535;
export const MAX_EXPANSION = 32768;
export const MAX_LAYERS = 65535;

export const HEADER = new Packed({
  items: 'count',
  buckets: 'u64',
  deletions: 'count',
  layers: 'u64',
  bucketSize: 'u16',
  maxIterations: 'u16',
  expansion: 'u16',
});

/** What RedisBloom stores of a cuckoo filter, apart from its arrays. */
export type RedisCuckooState = Readonly<ReturnType<typeof HEADER.unpack>>;

export function roundUpToPowerOfTwo(value: number): number {
  return value <= 1 ? value : 2 ** (32 - Math.clz32(value - 1));
}

export function bucketsInLayer(
  { buckets, expansion }: Pick<RedisCuckooState, 'buckets' | 'expansion'>,
  layer: number,
): number {
  return buckets * expansion ** layer;
}

export function checkRedisCuckoo(state: RedisCuckooState): void {
  const { layers, buckets, bucketSize, maxIterations, expansion } = state;
  checkFormat(layers >= 1 && layers <= MAX_LAYERS, `a cuckoo filter has 1 to ${MAX_LAYERS} layers`);
  checkFormat(layers === 1 || expansion > 0, 'a filter that cannot grow has several layers');
  checkFormat(
    bucketSize >= 1 && bucketSize <= MAX_BUCKET_SIZE,
    `a bucket has 1 to ${MAX_BUCKET_SIZE} slots`,
  );
  checkFormat(
    maxIterations >= 1 && maxIterations <= MAX_ITERATIONS,
    'the iteration limit is out of range',
  );
  checkFormat(
    bucketsInLayer(state, layers - 1) <= MAX_BUCKETS,
    'a layer has more than 2^32 buckets',
  );
  // With any other number of buckets, an evicted fingerprint would land where no lookup goes.
  checkFormat(
    buckets >= 1 && roundUpToPowerOfTwo(buckets) === buckets,
    'the buckets are not a power of two',
  );
  checkFormat(
    expansion <= MAX_EXPANSION && roundUpToPowerOfTwo(expansion) === expansion,
    `the expansion is not 0 or a power of two up to ${MAX_EXPANSION}`,
  );
}
