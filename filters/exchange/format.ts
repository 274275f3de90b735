import { type Heap, inRanges, type Steps } from '../../kernel/index.ts';
import type { BloomChain, Layer } from '../bloom/chain.ts';
import { clampRate, shapeOf } from '../bloom/sizing.ts';
import type { ArrayRange } from '../chunks/chunks.ts';
import { checkFormat, checkOption } from '../errors.ts';
import { estimateLayer } from '../families/bloom-estimates.ts';
import { buildBloom } from '../families/build-bloom.ts';
import { BYTES } from '../items/types.ts';
import type { Layout } from '../layouts/layout.ts';

export interface ForeignShape {
  readonly bits: number;
  readonly hashes: number;
}

/** The contents of another system's filter. */
export interface ForeignBits extends ForeignShape {
  /** Its bytes from `start` up to `end`, with their bits in our order. */
  read(start: number, end: number): Uint8Array;
}

/** Another system's serialization format for a Bloom filter. */
export interface ExchangeFormat {
  readonly layout: Layout;
  /** Throws FormatError. */
  decode(data: Buffer): ForeignBits;
  encodedLength(shape: ForeignShape): number;
  /** Each piece but the last has a multiple of 24 bytes. They may be changed. */
  encode(shape: ForeignShape, pieces: Iterable<Uint8Array>): Generator<Uint8Array, void>;
}

/** The formats do not say what a filter was sized for, so that is inferred from its geometry. */
export function* importFilter(
  { layout, decode }: ExchangeFormat,
  data: Buffer,
  heap: Heap,
): Steps<BloomChain> {
  const { bits, hashes, read } = decode(data);
  checkFormat(hashes <= layout.maxHashes, `it has more than ${layout.maxHashes} hashes`);
  const capacity = Math.max(1, Math.round((bits * Math.LN2) / Math.max(1, hashes)));
  const errorRate = clampRate(2 ** -hashes);
  const spec = {
    itemType: BYTES,
    isFollowed: false,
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
  const filter = buildBloom({ spec, startedAtMs: 0, layers: [{ shape, added: 0 }] }, heap);
  const layer: Layer = filter.layers[0];
  yield* inRanges(Math.ceil(bits / 8), (start, end) => layer.array.write(start, read(start, end)));
  layer.added = Math.round((yield* estimateLayer(layout, layer)).items);
  return filter;
}

/** The bytes to encode. Throws OptionError. */
export function exportedRange({ layout }: ExchangeFormat, filter: BloomChain): ArrayRange {
  checkOption(
    filter.layout === layout,
    `a ${filter.layout.name} filter cannot be exported in that format, which hashes differently: create it with LAYOUT ${layout.name}`,
  );
  const [{ array, shape }] = filter.layers;
  return { array, at: 0, length: Math.ceil(shape.bits / 8) };
}

export function exportFilter(format: ExchangeFormat, filter: BloomChain): Buffer {
  const { array, length } = exportedRange(format, filter);
  const bytes = Buffer.allocUnsafe(length);
  array.read(0, bytes);
  return Buffer.concat([...format.encode(filter.layers[0].shape, [bytes])]);
}

export function asBuffer({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}
