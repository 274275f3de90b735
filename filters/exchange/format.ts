import type { Heap } from '../../kernel/index.ts';
import { buildBloom } from '../bloom/build.ts';
import type { BloomChain, Layer } from '../bloom/chain.ts';
import { estimateLayer } from '../bloom/estimates.ts';
import { clampRate, shapeOf } from '../bloom/sizing.ts';
import { checkFormat, checkOption } from '../errors.ts';
import type { Layout } from '../layouts/layout.ts';

/** The contents of another system's filter, with its bits in our order. */
export interface ForeignBits {
  readonly bits: number;
  readonly hashes: number;
  readonly bytes: Uint8Array;
}

/** Another system's serialization format for a Bloom filter. */
export interface ExchangeFormat {
  readonly layout: Layout;
  /** Throws FormatError. */
  decode(data: Buffer): ForeignBits;
  /** May reuse `bytes`. */
  encode(contents: ForeignBits & { bytes: Buffer }): Buffer;
}

/** The formats do not say what a filter was sized for, so that is inferred from its geometry. */
export function importFilter(
  { layout, decode }: ExchangeFormat,
  data: Buffer,
  heap: Heap,
): BloomChain {
  const { bits, hashes, bytes } = decode(data);
  checkFormat(hashes <= layout.maxHashes, `it has more than ${layout.maxHashes} hashes`);
  const capacity = Math.max(1, Math.round((bits * Math.LN2) / Math.max(1, hashes)));
  const errorRate = clampRate(2 ** -hashes);
  const spec = {
    layout,
    mode: 'overfill',
    seed: 0n,
    hashes: 0,
    stride: 0,
    errorRate,
    expansion: 0,
    windowMs: 0,
    capacity,
  } as const;
  const shape = shapeOf({ bits, hashes, stride: 0 }, capacity, errorRate);
  const filter = buildBloom({ spec, startedAtMs: 0, layers: [{ shape, items: 0 }] }, heap);
  const layer: Layer = filter.layers[0];
  layer.array.write(0, bytes);
  layer.items = Math.round(estimateLayer(layout, layer).items);
  return filter;
}

export function exportFilter({ layout, encode }: ExchangeFormat, filter: BloomChain): Buffer {
  checkOption(
    filter.layout === layout,
    `a ${filter.layout.name} filter cannot be exported in that format, which hashes differently: create it with LAYOUT ${layout.name}`,
  );
  const [{ array, shape }] = filter.layers;
  const bytes = Buffer.allocUnsafe(Math.ceil(shape.bits / 8));
  array.read(0, bytes);
  return encode({ bits: shape.bits, hashes: shape.hashes, bytes });
}
