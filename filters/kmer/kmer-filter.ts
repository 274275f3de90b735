import {
  type Allocator,
  BLOCK_WINDOWS,
  type ByteArray,
  countCells,
  probeBlock,
  SHARD_BYTES,
  type Spans,
  type Steps,
  visitRuns,
  type WindowBits,
} from '../../kernel/index.ts';
import type { Filter, Load, QuickEstimate } from '../filter.ts';
import { cappedCount } from '../headers/counts.ts';
import type { MissingRanges } from '../missing.ts';
import { decodeKmerHeader, encodeKmerHeader, KMER_TYPE, type KmerShape } from './state.ts';

/** How many blocks of random text are sampled to estimate the error rate. */
const SAMPLED_BLOCKS = 128;
const QUICKLY_SAMPLED_BLOCKS = 8;
/** Few, since each run of k-mers may be the first to use a page. */
const STEP_BLOCKS = 4;
/** Text up to this length is probed in one step. */
export const STEP_LETTERS = STEP_BLOCKS * BLOCK_WINDOWS;

/** For each sequence, its number of k-mers, and how many of them the filter reported. */
export interface KmerCounts {
  readonly kmers: Int32Array;
  readonly hits: Int32Array;
}

/**
 * The Super Bloom filter. A k-mer's minimizer chooses its shard, so neighbouring k-mers share one
 * memory access, and it is reported only if every one of its s-mers is set there.
 */
export class KmerFilter implements Filter {
  lookups = 0;
  hits = 0;
  missing: MissingRanges | undefined = undefined;
  private array: ByteArray;

  /** `items` counts the k-mers that were new when they were added. */
  constructor(
    readonly shape: KmerShape,
    heap: Allocator,
    public items = 0,
  ) {
    [this.array] = heap.allocateAll([shape.shards * SHARD_BYTES]);
  }

  static fromHeader(header: Buffer, heap: Allocator): KmerFilter {
    const { shape, items } = decodeKmerHeader(header);
    return new KmerFilter(shape, heap, items);
  }

  get family(): 'kmer' {
    return 'kmer';
  }

  get typeName(): string {
    return KMER_TYPE;
  }

  get addsOnlySetBits(): boolean {
    return true;
  }

  get arrays(): ByteArray[] {
    return [this.array];
  }

  get capacity(): number {
    return this.shape.capacity;
  }

  get load(): Load {
    const { capacity: initialCapacity, errorRate: askedRate } = this.shape;
    return {
      initialCapacity,
      fill: this.items / initialCapacity,
      layers: 1,
      atCapacity: 'overfills',
      askedRate,
    };
  }

  header(): Buffer {
    return encodeKmerHeader(this.shape, this.items);
  }

  blankCopy(heap: Allocator): KmerFilter {
    return new KmerFilter(this.shape, heap, this.items);
  }

  clear(): void {
    this.array = this.array.cleared();
    this.items = 0;
  }

  /** Returns the counts for each sequence, and in `added` the total number of new k-mers. */
  *add(sequences: Spans, first: number): Steps<KmerCounts & { readonly added: number }> {
    const { kmers, hits } = yield* this.count(sequences, first, true);
    let added = 0;
    for (let index = 0; index < kmers.length; index++) added += kmers[index] - hits[index];
    this.items = cappedCount(this.items + added);
    return { kmers, hits, added };
  }

  *query(sequences: Spans, first: number): Steps<KmerCounts> {
    const counts = yield* this.count(sequences, first, false);
    for (let index = 0; index < counts.kmers.length; index++) {
      this.lookups += counts.kmers[index];
      this.hits += counts.hits[index];
    }
    return counts;
  }

  /** The character 1 or 0 for each window. */
  *hitsOf(sequence: Uint8Array): Steps<Buffer> {
    const hits = Buffer.allocUnsafe(Math.max(0, sequence.length - this.shape.k + 1));
    yield* this.slide(sequence, 0, sequence.length, false, (bits, start, end) => {
      for (let bit = 0; bit < end - start; bit++)
        hits[start + bit] = 0x30 | ((bits.hits[bit >> 5] >> bit) & 1);
      this.lookups += countBits(bits.kmers, 0, end - start);
      this.hits += countBits(bits.hits, 0, end - start);
    });
    return hits;
  }

  /** The share of bits set, and the rate that random k-mers would meet in the shards they go to. */
  *estimate(): Steps<{ fill: number; error: number }> {
    const error = yield* this.sampleRate(SAMPLED_BLOCKS);
    return { fill: (yield* countCells(this.array, false)) / (8 * this.array.length), error };
  }

  /** Shards fill too unevenly for the count to give the rate, so a few of them are read. */
  *estimateQuickly(): Steps<QuickEstimate> {
    return { rate: yield* this.sampleRate(QUICKLY_SAMPLED_BLOCKS), items: this.items };
  }

  private *sampleRate(blocks: number): Steps<number> {
    const { shape } = this;
    const testedBits = shape.hashes * (shape.k - shape.s + 1);
    const { letters } = shape.alphabet;
    const text = new Uint8Array(BLOCK_WINDOWS + shape.k - 1);
    let error = 0;
    for (let block = 0, state = 1; block < blocks; block++) {
      yield;
      const { array } = this;
      // A report holds no lock, so the filter may have been deleted meanwhile.
      if (array.isReleased) return 0;
      for (let at = 0; at < text.length; at++) {
        state = Math.imul(state, 1664525) + 1013904223;
        text[at] = letters.charCodeAt(((state >>> 16) * letters.length) >> 16);
      }
      visitRuns(array, text, shape, (shard, kmers) => {
        const setBits = array
          .view(shard * SHARD_BYTES, SHARD_BYTES)
          .reduce((sum, byte) => sum + bitCount(byte), 0);
        error += kmers * (setBits / (8 * SHARD_BYTES)) ** testedBits;
      });
    }
    return error / (blocks * BLOCK_WINDOWS);
  }

  /**
   * Slides over all the sequences as one text, so that short reads fill whole blocks. What lies
   * between two of them must hold no letter; RESP's framing holds none.
   */
  private *count({ bytes, bounds, count }: Spans, first: number, sets: boolean): Steps<KmerCounts> {
    const counts = { kmers: new Int32Array(count - first), hits: new Int32Array(count - first) };
    let sequence = first;
    yield* this.slide(bytes, bounds[2 * first], bounds[2 * count - 1], sets, (bits, start, end) => {
      for (; sequence < count && bounds[2 * sequence] < end; sequence++) {
        const from = Math.max(bounds[2 * sequence], start) - start;
        const to = Math.min(bounds[2 * sequence + 1], end) - start;
        counts.kmers[sequence - first] += countBits(bits.kmers, from, to);
        counts.hits[sequence - first] += countBits(bits.hits, from, to);
        if (bounds[2 * sequence + 1] > end) return;
      }
    });
    return counts;
  }

  /** Probes block after block, and tells `visit` where the windows of each start and end. */
  private *slide(
    text: Uint8Array,
    start: number,
    end: number,
    sets: boolean,
    visit: (bits: WindowBits, start: number, end: number) => void,
  ): Steps {
    const overlap = this.shape.k - 1;
    for (let at = start; at + overlap < end; at += BLOCK_WINDOWS) {
      const stop = Math.min(at + BLOCK_WINDOWS, end - overlap);
      const bits = probeBlock(
        this.array,
        new Uint8Array(text.buffer, text.byteOffset + at, stop + overlap - at),
        this.shape,
        sets,
      );
      visit(bits, at, stop);
      if ((stop - start) % STEP_LETTERS === 0) yield;
    }
  }
}

export function isKmer(filter: Filter): filter is KmerFilter {
  return filter.family === 'kmer';
}

function bitCount(word: number): number {
  const pairs = word - ((word >>> 1) & 0x55555555);
  const nibbles = (pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333);
  return Math.imul((nibbles + (nibbles >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
}

function countBits(bitmap: Int32Array, from: number, to: number): number {
  let count = 0;
  for (let at = from; at < to; at = (at | 31) + 1) {
    count += bitCount((bitmap[at >> 5] >>> at) & (-1 >>> (32 - Math.min(to - at, 32))));
  }
  return count;
}
