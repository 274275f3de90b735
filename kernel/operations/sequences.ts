import { assert } from '../base/assert.ts';
import { ADDS, LOOKS_UP } from '../boundary/codes.ts';
import type { Kernel } from '../boundary/kernel.ts';
import {
  BLOCK_WINDOWS,
  CODES_AT,
  HIT_BITS_AT,
  KMER_BITS_AT,
  PLANES_AT,
  PLANES_BYTES,
  RUN_BYTES,
  RUNS_AT,
  TEXT_AT,
} from '../boundary/memory-map.ts';
import type { ByteArray } from '../memory/byte-array.ts';
import { enterSegment, leaveSegment } from './task.ts';
import { borrowWindowBits, type WindowBits } from './workspace.ts';

export interface SequenceShape {
  readonly k: number;
  readonly s: number;
  readonly m: number;
  readonly hashes: number;
  readonly shards: number;
  readonly isCanonical: boolean;
  readonly alphabet: { readonly symbolBits: number; readonly codes: Uint8Array };
}

function analyse(
  kernel: Kernel,
  text: Uint8Array,
  { k, s, m, hashes, shards, isCanonical, alphabet }: SequenceShape,
): number {
  assert(
    text.length >= k && text.length - k < BLOCK_WINDOWS,
    'a block has 1 to BLOCK_WINDOWS windows',
  );
  kernel.bytes.set(alphabet.codes, CODES_AT);
  kernel.bytes.set(text, TEXT_AT);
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
): WindowBits {
  const [first] = array.segments;
  const runs = analyse(first, text, shape);
  const bits = borrowWindowBits();
  const { kmers, hits } = bits;
  for (let segment = 0; segment < array.segments.length; segment++) {
    const kernel = array.segments[segment];
    if (segment > 0) copyAnalysis(first, kernel, runs);
    const flags = (sets ? ADDS : LOOKS_UP) | enterSegment(array, segment);
    kernel.functions.probeRuns(flags, runs, array.address, segment, shape.k, shape.s, shape.hashes);
    leaveSegment(kernel);
    for (let word = 0; word < hits.length; word++) {
      hits[word] = kernel.scratch[HIT_BITS_AT / 4 + word] & (segment === 0 ? -1 : hits[word]);
      kmers[word] = kernel.scratch[KMER_BITS_AT / 4 + word];
    }
  }
  return bits;
}

function copyAnalysis(from: Kernel, to: Kernel, runs: number): void {
  to.bytes.set(from.bytes.subarray(PLANES_AT, PLANES_AT + PLANES_BYTES), PLANES_AT);
  to.bytes.set(from.bytes.subarray(RUNS_AT, RUNS_AT + runs * RUN_BYTES), RUNS_AT);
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
  for (let at = RUNS_AT / 4; at < (RUNS_AT + runs * RUN_BYTES) / 4; at += RUN_BYTES / 4)
    visitor(kernel.scratch[at] >>> 0, kernel.scratch[at + 1] >>> 16);
}
