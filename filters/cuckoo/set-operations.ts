// A cuckoo filter stores only an item's bucket and fingerprint, which this file calls its trace. A
// table is "finer" than another if it has more buckets or wider fingerprints: its traces hold more
// bits of the item's hash.

import { type Heap, MemoryLimitError, type Steps } from '../../kernel/index.ts';
import { checkOption } from '../errors.ts';
import { copyFilter, releaseFilter } from '../filter.ts';
import { typeMismatch } from '../items/types.ts';
import type { CuckooChain } from './chain.ts';
import { evictionWork, placeInAny, type Table } from './table.ts';

export type CuckooOperation = 'UNION' | 'SUBTRACT';

/** A merge is rare and all or nothing, so it tries harder than RedisBloom's inserts do. */
const MERGE_ITERATIONS = 2000;

/**
 * The reason why two filters would store different traces for one item; undefined if they are
 * compatible.
 */
export function mismatchOf(a: CuckooChain, b: CuckooChain): string | undefined {
  if (a.itemType !== b.itemType) return typeMismatch(a.itemType, b.itemType);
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
export function* mergeCuckoos(
  operation: CuckooOperation,
  sources: readonly CuckooChain[],
  heap: Heap,
  maxLayers: number,
): Steps<CuckooChain> {
  for (const source of sources) {
    const mismatch = mismatchOf(sources[0], source);
    checkOption(mismatch === undefined, `the filters cannot be merged: ${mismatch}`);
  }
  const mostLayers = sources.reduce((most, { layers }) => Math.max(most, layers), 0);
  const base = operation === 'UNION' ? sources.findIndex(({ layers }) => layers === mostLayers) : 0;
  const result = yield* copyFilter(sources[base], heap);
  try {
    for (const table of sources.toSpliced(base, 1).flatMap(({ tables }) => tables)) {
      if (operation === 'UNION') yield* addTraces(result, table, maxLayers);
      else yield* removeTraces(result, table);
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
function addTraces(result: CuckooChain, source: Table, maxLayers: number): Steps {
  const usable = (): Table[] =>
    result.tables.filter((table) => table.isNoFinerThan(source)).reverse();
  let tables = usable();
  return source.visit((bucket, fingerprint) => {
    let work = tables.length * source.searchWork;
    while (!placeInAny(tables, bucket, fingerprint)) {
      const [newest] = tables;
      work += evictionWork(newest, MERGE_ITERATIONS);
      if (
        newest.placeByEviction(
          bucket % newest.buckets,
          newest.narrow(fingerprint),
          MERGE_ITERATIONS,
        )
      )
        break;
      const refusal = result.addTableLike(source, maxLayers);
      if (refusal === 'out of memory') throw new MemoryLimitError('the union needs more memory');
      checkOption(
        refusal === undefined,
        'the filters cannot be merged: the union is full, with no room for every item',
      );
      tables = usable();
    }
    result.countAdded(1);
    return work;
  });
}

function removeTraces(result: CuckooChain, source: Table): Steps {
  const work = result.tables.reduce(
    (sum, table) =>
      sum +
      (4 * table.searchWork * table.buckets) / greatestCommonDivisor(table.buckets, source.buckets),
    0,
  );
  return source.visit((bucket, fingerprint) => {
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
    return work;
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
