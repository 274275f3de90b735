import { type Heap, OutOfMemoryError, PAGE_WORK, type Steps } from '../../kernel/index.ts';
import { INCOMPATIBLE, type Relation, relation } from '../relation.ts';
import type { CuckooChain } from './chain.ts';
import { mismatchOf } from './set-operations.ts';

/** A bucket, a fingerprint, and a count. */
const FIELDS = 3;
const PLACES_PER_TRACE = 1.4;
const GROUP_TRACES = 256;

/** Compares the filters as multisets of traces, wherever evictions and growth have put them. */
export function* compareCuckoos(a: CuckooChain, b: CuckooChain, heap: Heap): Steps<Relation> {
  if (mismatchOf(a, b)) return INCOMPATIBLE;
  const [inA, inB] = [yield* countTraces(a), yield* countTraces(b)];
  const [smaller, larger] = inA <= inB ? [a, b] : [b, a];
  const places = Math.ceil(PLACES_PER_TRACE * Math.min(inA, inB)) + 1;
  const release = heap.reserve(4 * FIELDS * places);
  try {
    const traces = new Multiset(places);
    let common = 0;
    yield* visitTraces(smaller, traces, (bucket, fingerprint) => traces.add(bucket, fingerprint));
    yield* visitTraces(larger, traces, (bucket, fingerprint) => {
      if (traces.remove(bucket, fingerprint)) common++;
    });
    return relation(common < inA, common < inB);
  } finally {
    release();
  }
}

function* countTraces({ tables }: CuckooChain): Steps<number> {
  let count = 0;
  for (const table of tables) count += yield* table.countUsed();
  return count;
}

/**
 * Visits each trace as the first table would hold it, under the lower of its two buckets. Their
 * places in `traces` are fetched many at a time, so that the cache misses overlap.
 */
function* visitTraces(
  { tables }: CuckooChain,
  traces: Multiset,
  visitor: (bucket: number, fingerprint: number) => void,
): Steps {
  const [base] = tables;
  const group = new Uint32Array(2 * GROUP_TRACES);
  let end = 0;
  const visitGroup = (): void => {
    traces.prefetch(group.subarray(0, end));
    for (let at = 0; at < end; at += 2) visitor(group[at], group[at + 1]);
    end = 0;
  };
  for (const table of tables) {
    yield* table.visit((wideBucket, wideFingerprint) => {
      const bucket = wideBucket % base.buckets;
      const fingerprint = base.narrow(wideFingerprint);
      group[end++] = Math.min(bucket, base.otherBucket(bucket, fingerprint));
      group[end++] = fingerprint;
      if (end === group.length) visitGroup();
      return PAGE_WORK;
    });
  }
  visitGroup();
}

/** Counts traces, by linear probing. A place is free while its fingerprint is 0. */
class Multiset {
  private readonly fields: Uint32Array;
  /** Keeps the compiler from dropping the loads of `prefetch`. */
  fetched = 0;

  constructor(private readonly places: number) {
    try {
      this.fields = new Uint32Array(FIELDS * places);
    } catch (cause) {
      throw new OutOfMemoryError('the filters hold too many items to be compared', { cause });
    }
  }

  add(bucket: number, fingerprint: number): void {
    const at = this.find(bucket, fingerprint);
    this.fields[at] = bucket;
    this.fields[at + 1] = fingerprint;
    this.fields[at + 2]++;
  }

  /** Returns false if no copy is left. */
  remove(bucket: number, fingerprint: number): boolean {
    const count = this.find(bucket, fingerprint) + 2;
    if (this.fields[count] === 0) return false;
    this.fields[count]--;
    return true;
  }

  /** Loads the first place of each pair of a bucket and a fingerprint. */
  prefetch(pairs: Uint32Array): void {
    for (let at = 0; at < pairs.length; at += 2)
      this.fetched |= this.fields[this.firstPlace(pairs[at], pairs[at + 1]) + 1];
  }

  /** The trace's place, or else a free one for it. */
  private find(bucket: number, fingerprint: number): number {
    const { fields } = this;
    for (let at = this.firstPlace(bucket, fingerprint); ; at += FIELDS) {
      if (at === fields.length) at = 0;
      const held = fields[at + 1];
      if (held === 0 || (held === fingerprint && fields[at] === bucket)) return at;
    }
  }

  private firstPlace(bucket: number, fingerprint: number): number {
    const mixed = Math.imul(bucket, 0x9e3779b1) ^ Math.imul(fingerprint, 0x85ebca6b);
    const hash = Math.imul(mixed ^ (mixed >>> 15), 0x2c1b3c6d) >>> 0;
    return FIELDS * Math.floor((hash / 2 ** 32) * this.places);
  }
}
