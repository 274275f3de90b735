import { type Heap, OutOfMemoryError, type Steps } from '../../kernel/index.ts';
import { INCOMPATIBLE, type Relation, relation } from '../relation.ts';
import type { CuckooChain } from './chain.ts';
import { mismatchOf } from './set-operations.ts';

/** A bucket, a fingerprint, and a count. */
const FIELDS = 3;
const PLACES_PER_TRACE = 1.3;
/** The first write to a page costs as much as many others. */
const TRACE_WORK = 32;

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
    yield* visitTraces(smaller, (bucket, fingerprint) => traces.add(bucket, fingerprint));
    yield* visitTraces(larger, (bucket, fingerprint) => {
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

/** Visits each trace as the first table would hold it, under the lower of its two buckets. */
function* visitTraces(
  { tables }: CuckooChain,
  visitor: (bucket: number, fingerprint: number) => void,
): Steps {
  const [base] = tables;
  for (const table of tables) {
    yield* table.visit((wideBucket, wideFingerprint) => {
      const bucket = wideBucket % base.buckets;
      const fingerprint = base.narrow(wideFingerprint);
      visitor(Math.min(bucket, base.otherBucket(bucket, fingerprint)), fingerprint);
      return TRACE_WORK;
    });
  }
}

/** Counts traces, by linear probing. A place is free while its fingerprint is 0. */
class Multiset {
  private readonly fields: Uint32Array;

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

  /** The trace's place, or else a free one for it. */
  private find(bucket: number, fingerprint: number): number {
    const { fields, places } = this;
    const mixed = Math.imul(bucket, 0x9e3779b1) ^ Math.imul(fingerprint, 0x85ebca6b);
    const hash = Math.imul(mixed ^ (mixed >>> 15), 0x2c1b3c6d) >>> 0;
    for (let at = FIELDS * Math.floor((hash / 2 ** 32) * places); ; at += FIELDS) {
      if (at === fields.length) at = 0;
      const held = fields[at + 1];
      if (held === 0 || (held === fingerprint && fields[at] === bucket)) return at;
    }
  }
}
