import type { ByteArray } from './byte-array.ts';
import type { Kernel } from './kernel.ts';
import { enterSegment } from './probe.ts';
import {
  ANALYSIS_END,
  BLOCK_WINDOWS,
  CODES,
  HIT_BITS,
  KMER_BITS,
  PLANES,
  RUN_BYTES,
  RUNS,
  TEXT,
} from './sequence-map.ts';

const BITMAP_WORDS = BLOCK_WINDOWS / 32;

export interface SequenceShape {
  readonly k: number;
  readonly s: number;
  readonly m: number;
  readonly hashes: number;
  readonly shards: number;
  readonly isCanonical: boolean;
  readonly alphabet: { readonly symbolBits: number; readonly codes: Uint8Array };
}

/** A bit for each window of the latest block: whether it is a k-mer, and whether it was reported. */
export const kmerBits = new Int32Array(BITMAP_WORDS);
export const hitBits = new Int32Array(BITMAP_WORDS);

function analyse(
  kernel: Kernel,
  text: Uint8Array,
  { k, s, m, hashes, shards, isCanonical, alphabet }: SequenceShape,
): number {
  kernel.bytes.set(alphabet.codes, CODES);
  kernel.bytes.set(text, TEXT);
  return kernel.functions.analyseBlock(
    text.length,
    k,
    s,
    m,
    alphabet.symbolBits,
    isCanonical,
    hashes,
    shards,
  );
}

/** Looks up, and if `sets` adds, the k-mers of a text of 1 to BLOCK_WINDOWS windows. */
export function probeBlock(
  array: ByteArray,
  text: Uint8Array,
  shape: SequenceShape,
  sets: boolean,
): void {
  const [first] = array.segments;
  const runs = analyse(first, text, shape);
  // The first segment goes last, because probing overwrites the analysis that the others copy.
  const last = array.segments.length - 1;
  for (let segment = last; segment >= 0; segment--) {
    const arena = enterSegment(array, segment);
    if (segment > 0) arena.bytes.set(first.bytes.subarray(PLANES, ANALYSIS_END), PLANES);
    arena.functions.probeRuns(runs, shape.k, shape.s, shape.hashes, sets);
    arena.beforeWrite = undefined;
    for (let word = 0; word < BITMAP_WORDS; word++) {
      hitBits[word] = arena.words[HIT_BITS / 4 + word] & (segment === last ? -1 : hitBits[word]);
      kmerBits[word] = arena.words[KMER_BITS / 4 + word];
    }
  }
}

/** Visits the shard of each run in a text, with the number of k-mers in the run. */
export function visitRuns(
  array: ByteArray,
  text: Uint8Array,
  shape: SequenceShape,
  visitor: (shard: number, kmers: number) => void,
): void {
  const [kernel] = array.segments;
  const runs = analyse(kernel, text, shape);
  for (let at = RUNS / 4; at < (RUNS + runs * RUN_BYTES) / 4; at += RUN_BYTES / 4)
    visitor(kernel.words[at] >>> 0, kernel.words[at + 1] >>> 16);
}
