// RedisBloom's sizing, with its own roundings of ln(2) and ln(2)^2: the bits depend on them.

import type { LayerShape } from './chain.ts';

// biome-ignore lint/suspicious/noApproximativeNumericConstant: Math.LN2 would change some filters' hashes
const LN2 = 0.693147180559945;
const LN2_SQUARED = 0.480453013918201;

export const MAX_ERROR_RATE = 0.25;
export const MAX_CAPACITY = 2 ** 30;
export const MAX_EXPANSION = 32768;

export interface RedisShape extends LayerShape {
  readonly bitsPerItem: number;
  /** Old filters only: when not 0, probes are taken modulo two to this power. */
  readonly log2Bits: number;
  /**
   * The size stored in the header. `bits`, the modulus of probes, differs from it only through
   * `log2Bits`.
   */
  readonly storedBits: number;
}

export function hashesFor(bitsPerItem: number): number {
  return Math.ceil(LN2 * bitsPerItem);
}

let latest: RedisShape | undefined;

/**
 * All shapes are made here, so that V8 gives them one hidden class. A shape equal to the previous
 * one is reused.
 */
export function redisShape(fields: Omit<RedisShape, 'bits' | 'stride'>): RedisShape {
  const { capacity, errorRate, sizeBytes, hashes, bitsPerItem, log2Bits, storedBits } = fields;
  const bits = log2Bits > 0 ? 2 ** log2Bits : storedBits;
  const shape = {
    bits,
    hashes,
    stride: 0,
    capacity,
    errorRate,
    sizeBytes,
    bitsPerItem,
    log2Bits,
    storedBits,
  };
  const names = Object.keys(shape) as (keyof RedisShape)[];
  if (!latest || names.some((name) => latest?.[name] !== shape[name])) latest = shape;
  return latest;
}

/** Sizes a layer. Old filters round its bits up to a power of two, and its capacity with them. */
export function sizeLayer(capacity: number, errorRate: number, roundsUp = false): RedisShape {
  const bitsPerItem = -Math.log(errorRate) / LN2_SQUARED;
  const idealBits = capacity * bitsPerItem;
  const log2Bits = roundsUp ? Math.max(1, Math.floor(Math.log2(idealBits)) + 1) : 0;
  const neededBits = roundsUp ? 2 ** log2Bits : Math.max(1, Math.floor(idealBits));
  const storedBits = Math.ceil(neededBits / 64) * 64;
  return redisShape({
    capacity:
      capacity + (roundsUp ? Math.floor(Math.floor(neededBits - idealBits) / bitsPerItem) : 0),
    errorRate,
    sizeBytes: storedBits / 8,
    hashes: hashesFor(bitsPerItem),
    bitsPerItem,
    log2Bits,
    storedBits,
  });
}
