import { type Allocator, STEP_WORK } from '../../kernel/index.ts';
import { checkFormat, UnsupportedError } from '../errors.ts';
import { cappedSum, checkExactTotal, WRONG_TOTAL } from '../headers/counts.ts';
import { Packed } from '../headers/packed.ts';
import type { Layout } from '../layouts/layout.ts';
import { redisClassic } from '../layouts/redis-classic.ts';
import { type BlankLayer, BloomChain, blankLayers, checkLayerCount, type Layer } from './chain.ts';
import {
  hashesFor,
  MAX_ERROR_RATE,
  type RedisShape,
  redisShape,
  sizeLayer,
} from './redis-sizing.ts';

export const REDIS_BLOOM_TYPE = 'MBbloom--';

const UNROUNDED = 1;
const HASH_64_BITS = 4;
const NON_SCALING = 8;
const KNOWN_OPTIONS = 15;

const HEAD = new Packed({ items: 'count', layers: 'u32', options: 'u32', expansion: 'u32' });
const LAYER = new Packed({
  sizeBytes: 'u64',
  storedBits: 'u64',
  items: 'count',
  errorRate: 'f64',
  bitsPerItem: 'f64',
  hashes: 'u32',
  capacity: 'u64',
  log2Bits: 'u8',
});

export interface RedisBloomOptions {
  readonly errorRate: number;
  readonly capacity: number;
  readonly expansion: number;
  readonly nonScaling: boolean;
}

/** What RedisBloom stores of a filter, apart from its arrays. */
export interface RedisBloomState {
  readonly items: number;
  readonly options: number;
  readonly expansion: number;
  readonly layers: readonly BlankLayer<RedisShape>[];
}

/** RedisBloom's Bloom filter, bit for bit. */
export class RedisBloom extends BloomChain<RedisShape> {
  constructor(
    layers: readonly Layer<RedisShape>[],
    readonly options: number,
    readonly expansion: number,
  ) {
    super(layers);
  }

  static create(
    { errorRate, capacity, expansion, nonScaling }: RedisBloomOptions,
    heap: Allocator,
  ): RedisBloom {
    const isFixed = nonScaling || expansion === 0;
    // The rates p/2, p/4, ... of a growing filter's layers sum to p.
    const firstRate = Math.min(errorRate, MAX_ERROR_RATE) / (isFixed ? 1 : 2);
    checkFormat(firstRate > 0, 'the error rate is too small');
    const layers = blankLayers([{ shape: sizeLayer(capacity, firstRate), added: 0 }], heap);
    return new RedisBloom(
      layers,
      UNROUNDED | HASH_64_BITS | (isFixed ? NON_SCALING : 0),
      expansion,
    );
  }

  static fromHeader(header: Buffer, heap: Allocator, isFromClient = false): RedisBloom {
    const head = HEAD.unpack(header);
    checkLayerCount(head.layers);
    const layers = LAYER.unpackAll(header, HEAD.sizeBytes, head.layers).map((layer) => {
      checkFormat(
        layer.storedBits === 8 * layer.sizeBytes,
        "a layer's bits do not match its bytes",
      );
      checkFormat(
        layer.hashes === hashesFor(layer.bitsPerItem),
        "a layer's hashes do not match its rate",
      );
      return { shape: redisShape(layer), added: layer.items };
    });
    checkRedisBloom({ ...head, layers });
    if (isFromClient)
      checkExactTotal(
        HEAD.exactField('items', header),
        layers.map((_, at) =>
          LAYER.exactField('items', header, HEAD.sizeBytes + at * LAYER.sizeBytes),
        ),
      );
    return new RedisBloom(blankLayers(layers, heap), head.options, head.expansion);
  }

  get typeName(): string {
    return REDIS_BLOOM_TYPE;
  }

  get layout(): Layout {
    return redisClassic;
  }

  get errorRate(): number {
    return this.layers[0].shape.errorRate * (this.growth === undefined ? 1 : 2);
  }

  get growth(): number | undefined {
    return this.options & NON_SCALING ? undefined : this.expansion;
  }

  get tightening(): number {
    return 1 / 2;
  }

  header(): Buffer {
    const { items, options, expansion, layers } = this;
    return Buffer.concat([
      HEAD.pack({ items, layers: layers.length, options, expansion }),
      ...layers.map((layer) => LAYER.pack(layer.shape, { items: layer.added })),
    ]);
  }

  blankCopy(heap: Allocator): RedisBloom {
    return new RedisBloom(blankLayers(this.layers, heap), this.options, this.expansion);
  }

  protected get growthWork(): number {
    return STEP_WORK / 8;
  }

  protected nextShape(newest: RedisShape): RedisShape | undefined {
    const errorRate = newest.errorRate / 2;
    const capacity = newest.capacity * this.expansion;
    if (errorRate === 0 || capacity === 0) return undefined;
    return sizeLayer(capacity, errorRate, !(this.options & UNROUNDED));
  }
}

/** Throws FormatError unless every probe of such a filter lands inside its array. */
export function checkRedisBloom({ items, options, expansion, layers }: RedisBloomState): void {
  checkFormat(options <= KNOWN_OPTIONS, `unknown filter options ${options}`);
  if (!(options & HASH_64_BITS)) {
    throw new UnsupportedError('the filter uses the 32-bit hash of early RedisBloom versions');
  }
  checkFormat(expansion < 2 ** 32, 'the expansion passes 32 bits');
  for (const { shape } of layers) {
    checkFormat(
      shape.errorRate > 0 && shape.errorRate < 1,
      "a layer's error rate is not between 0 and 1",
    );
    checkFormat(
      shape.hashes >= 1 && shape.hashes <= redisClassic.maxHashes,
      `a layer has 1 to ${redisClassic.maxHashes} hashes`,
    );
    checkFormat(shape.capacity >= 1, 'a layer has no capacity');
    checkFormat(
      shape.bits >= 1 && shape.bits <= 8 * shape.sizeBytes,
      "a layer's bits do not fit its array",
    );
  }
  const counted = cappedSum(layers.map((layer) => layer.added));
  checkFormat(counted === items, WRONG_TOTAL);
}
