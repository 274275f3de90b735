// Sizing and storage of Bloomery's own cuckoo filters, as docs/formats.md describes them.

import { checkFormat, checkOption } from '../errors.ts';
import type { ItemType } from '../filter.ts';
import { encodeHeader, PREAMBLE_BYTES, splitMeaning } from '../headers/native-header.ts';
import { Packed } from '../headers/packed.ts';
import { BUCKET_SIZE, type PackedShape } from './packed-table.ts';
import { MAX_EXPANSION } from './redis-state.ts';

export const NATIVE_CUCKOO_TYPE = 'BMYcuckoo';
export const MAX_NATIVE_BUCKETS = 2 ** 31 - 1;
export const MAX_NATIVE_LAYERS = 64;
/** With fewer bits, a fingerprint has too few other buckets for a large table to fill. */
const MIN_WIDTH = 8;
export const MAX_WIDTH = 32;
const LOAD = 0.95;
export const DEFAULT_EXPANSION = 2;

export interface NativeCuckooOptions {
  readonly capacity: number;
  readonly errorRate: number;
  /** 0 for a filter that never grows. */
  readonly expansion: number;
  readonly itemType?: ItemType;
}

export interface NativeCuckooState {
  readonly options: NativeCuckooOptions;
  readonly items: number;
  readonly deletions: number;
  readonly tables: readonly PackedShape[];
}

/** The rate of a full table: a lookup compares with two buckets of fingerprints, none of them 0. */
export function rateOfWidth(width: number): number {
  return (2 * BUCKET_SIZE) / (2 ** width - 1);
}

export function widthForRate(errorRate: number): number {
  return Math.max(MIN_WIDTH, Math.ceil(Math.log2((2 * BUCKET_SIZE) / errorRate + 1)));
}

/** Throws OptionError. */
export function planCuckoo(options: NativeCuckooOptions): NativeCuckooState {
  const { capacity, errorRate, expansion } = options;
  const share = expansion > 0 ? 1 / 2 : 1;
  const width = widthForRate(errorRate * share);
  checkOption(
    width <= MAX_WIDTH,
    `a cuckoo filter's error rate cannot be below ${(rateOfWidth(MAX_WIDTH) / share).toPrecision(2)}: use a Bloom filter`,
  );
  // A small table fills unevenly, so it gets more spare slots than the 5% that a large one needs.
  const slots = Math.max(capacity / LOAD, capacity / 0.97 + 3 * Math.sqrt(capacity) + 16);
  const buckets = Math.ceil(slots / BUCKET_SIZE);
  checkOption(
    buckets <= MAX_NATIVE_BUCKETS,
    `a cuckoo filter's capacity is at most ${Math.floor(MAX_NATIVE_BUCKETS * BUCKET_SIZE * LOAD)}`,
  );
  return { options, items: 0, deletions: 0, tables: [{ buckets, width }] };
}

const HEAD = new Packed({
  capacity: 'u64',
  errorRate: 'f64',
  expansion: 'u16',
  items: 'count',
  deletions: 'count',
  layers: 'u16',
});
const TABLE = new Packed({ buckets: 'u32', width: 'u8' });

export function encodeCuckooState({
  options,
  items,
  deletions,
  tables,
}: NativeCuckooState): Buffer {
  const head = HEAD.pack(options, { items, deletions, layers: tables.length });
  const packed = tables.map((table) => TABLE.pack(table));
  return encodeHeader(NATIVE_CUCKOO_TYPE, [head, ...packed], options);
}

export function decodeCuckooState(whole: Buffer): NativeCuckooState {
  const [header, { itemType, isFollowed }] = splitMeaning(whole);
  checkFormat(!isFollowed, 'a cuckoo filter cannot be followed');
  const { capacity, errorRate, expansion, items, deletions, layers } = HEAD.unpack(
    header,
    PREAMBLE_BYTES,
  );
  checkFormat(
    capacity >= 1 && errorRate > 0 && errorRate < 1,
    'the capacity or error rate is out of range',
  );
  checkFormat(expansion <= MAX_EXPANSION, 'the expansion is out of range');
  checkFormat(
    layers >= 1 && layers <= MAX_NATIVE_LAYERS,
    `a cuckoo filter has 1 to ${MAX_NATIVE_LAYERS} layers`,
  );
  const tables = TABLE.unpackAll(header, PREAMBLE_BYTES + HEAD.sizeBytes, layers);
  let previous: PackedShape = { buckets: 1, width: MIN_WIDTH };
  for (const table of tables) {
    checkFormat(
      table.buckets >= 1 && table.buckets <= MAX_NATIVE_BUCKETS && table.width <= MAX_WIDTH,
      'a table is too large',
    );
    checkFormat(
      table.buckets % previous.buckets === 0 && table.width >= previous.width,
      'the tables are not nested',
    );
    previous = table;
  }
  return { options: { capacity, errorRate, expansion, itemType }, items, deletions, tables };
}
