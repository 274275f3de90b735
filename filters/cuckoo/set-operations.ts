// A cuckoo filter stores only an item's bucket and fingerprint, which this file calls its trace. A
// table is "finer" than another if it has more buckets or wider fingerprints: its traces hold more
// bits of the item's hash.

import { type Heap, MemoryLimitError } from '../../kernel/index.ts';
import { checkOption } from '../errors.ts';
import { copyFilter, releaseFilter } from '../filter.ts';
import { INCOMPATIBLE, type Relation, relation } from '../relation.ts';
import type { CuckooChain } from './chain.ts';
import { usedSlots } from './estimates.ts';
import type { Table } from './table.ts';

export type CuckooOperation = 'UNION' | 'SUBTRACT';

/** A merge is rare and all or nothing, so it tries harder than RedisBloom's inserts do. */
const MERGE_ITERATIONS = 2000;

/**
 * The reason why two filters would store different traces for one item; undefined if they are
 * compatible.
 */
function mismatchOf(a: CuckooChain, b: CuckooChain): string | undefined {
  if (a.typeName !== b.typeName)
    return "one is of RedisBloom's kind, and the other is from CF.CREATE";
  const field = (['buckets', 'bucketSize', 'width'] as const).find(
    (name) => a.tables[0][name] !== b.tables[0][name],
  );
  return (
    field && `their geometry differs (${field} ${a.tables[0][field]} and ${b.tables[0][field]})`
  );
}

/**
 * Returns a new filter, or throws and frees what it allocated. SUBTRACT removes the other sources'
 * items from the first.
 */
export function mergeCuckoos(
  operation: CuckooOperation,
  sources: readonly CuckooChain[],
  heap: Heap,
  maxLayers: number,
): CuckooChain {
  for (const source of sources) {
    const mismatch = mismatchOf(sources[0], source);
    checkOption(mismatch === undefined, `the filters cannot be merged: ${mismatch}`);
  }
  const mostLayers = sources.reduce((most, { layers }) => Math.max(most, layers), 0);
  const base = operation === 'UNION' ? sources.findIndex(({ layers }) => layers === mostLayers) : 0;
  const result = copyFilter(sources[base], heap);
  try {
    for (const table of sources.toSpliced(base, 1).flatMap(({ tables }) => tables)) {
      if (operation === 'UNION') addTraces(result, table, maxLayers);
      else removeTraces(result, table);
    }
    return result;
  } catch (error) {
    releaseFilter(result);
    throw error;
  }
}

/**
 * Copies each trace into a table no finer than its own: a finer one needs hash bits that were not
 * stored.
 */
function addTraces(result: CuckooChain, source: Table, maxLayers: number): void {
  const usable = (): Table[] =>
    result.tables.filter((table) => table.isNoFinerThan(source)).reverse();
  let tables = usable();
  source.visit((bucket, fingerprint) => {
    const fits = (table: Table): boolean =>
      table.place(bucket % table.buckets, table.narrow(fingerprint));
    const evicts = (table: Table): boolean =>
      table.placeByEviction(bucket % table.buckets, table.narrow(fingerprint), MERGE_ITERATIONS);
    while (!tables.some(fits) && !evicts(tables[0])) {
      const refusal = result.addTableLike(source, maxLayers);
      if (refusal === 'out of memory') throw new MemoryLimitError('the union needs more memory');
      checkOption(
        refusal === undefined,
        'the filters cannot be merged: the union is full, with no room for every item',
      );
      tables = usable();
    }
    result.countAdded(1);
  });
}

function removeTraces(result: CuckooChain, source: Table): void {
  source.visit((bucket, fingerprint) => {
    const matches = result.tables.flatMap((table) =>
      slotsMatching(table, source, bucket, fingerprint).map((slot) => ({ table, slot })),
    );
    const newest = matches.at(-1);
    // Removing an item that was never added could remove another item's trace.
    checkOption(
      newest !== undefined,
      'the filters cannot be subtracted: one holds an item that the first does not',
    );
    // Several matches in finer tables may belong to different items. If so, none is removed.
    if (matches.length === 1 || newest.table.isNoFinerThan(source))
      result.remove(newest.table, newest.slot);
  });
}

/** The slots of `table` that may hold the item behind a trace of `source`. */
function slotsMatching(table: Table, source: Table, bucket: number, fingerprint: number): number[] {
  const step = greatestCommonDivisor(table.buckets, source.buckets);
  const wanted = table.narrow(fingerprint);
  const slots: number[] = [];
  for (const first of new Set([bucket % step, source.otherBucket(bucket, fingerprint) % step])) {
    for (let candidate = first; candidate < table.buckets; candidate += step) {
      for (
        let slot = candidate * table.bucketSize;
        slot < (candidate + 1) * table.bucketSize;
        slot++
      ) {
        if (source.narrow(table.get(slot)) === wanted) slots.push(slot);
      }
    }
  }
  return slots;
}

function greatestCommonDivisor(a: number, b: number): number {
  return b === 0 ? a : greatestCommonDivisor(b, a % b);
}

/** Compares the filters as multisets of traces, wherever evictions and growth have put them. */
export function compareCuckoos(a: CuckooChain, b: CuckooChain, heap: Heap): Relation {
  if (mismatchOf(a, b)) return INCOMPATIBLE;
  const counts = [a, b].map(({ tables }) =>
    tables.reduce((sum, table) => sum + usedSlots(table), 0),
  );
  heap.ensureRoom(8 * (counts[0] + counts[1]), 0);
  const [left, right] = [sortedTraces(a, counts[0]), sortedTraces(b, counts[1])];
  let common = 0;
  for (let i = 0, j = 0; i < left.length && j < right.length; ) {
    const [own, other] = [left[i], right[j]];
    if (own === other) common++;
    if (own <= other) i++;
    if (own >= other) j++;
  }
  return relation(common < left.length, common < right.length);
}

/** Each trace as the first table would hold it, under the lower of its two buckets. */
function sortedTraces({ tables }: CuckooChain, count: number): BigUint64Array {
  const [base] = tables;
  const halves = new Uint32Array(2 * count);
  let at = 0;
  for (const table of tables) {
    table.visit((bucket, fingerprint) => {
      halves[at++] = base.narrow(fingerprint);
      halves[at++] = Math.min(
        bucket % base.buckets,
        base.otherBucket(bucket % base.buckets, base.narrow(fingerprint)),
      );
    });
  }
  return new BigUint64Array(halves.buffer).sort();
}
