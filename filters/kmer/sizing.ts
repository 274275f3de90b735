// Sizes a k-mer filter. K-mers reach a shard in runs (consecutive k-mers that share a minimizer),
// and a popular minimizer brings many runs, so shards are loaded far less evenly than a Bloom
// filter's blocks. The model below gives the distribution of the load that a lookup meets; the two
// margins are calibrated by measuring (`npm run bench -- kmer`).
//
// Two kinds of lookup are sized for. A random k-mer must pass all its s-mers by luck. A near miss,
// one substitution away from an added k-mer, shares most of them, and real reads are full of those.

import { MAX_SHARD_HASHES, SHARD_BYTES, type Steps } from '../../kernel/index.ts';
import { leastEnough } from '../bloom/sizing.ts';
import { checkOption } from '../errors.ts';
import { blockMoments } from '../layouts/rates.ts';
import { faultOf, type KmerShape, MAX_SHARDS, type Windowing } from './state.ts';

/** Each sequence's ends start extra runs. This allows for reads of about 100 k-mers. */
const LOAD_MARGIN = 1.05;
const RATE_MARGIN = 1.15;
const DEVIATIONS = 3;
/** With more s-mers than this, a shard is taken to report everything. */
const MAX_LOAD = 400;
const RANK_CLASSES = 24;
/** Past this many bits a k-mer, the filter needs a longer minimizer, not more memory. */
const MAX_BITS_PER_KMER = 1024;

/** For near misses we spend at most this many times what a plain Bloom filter would need. */
const NEAR_MISS_BUDGET = 2;
/** A near miss with more new s-mers than this is counted as having this many. */
const MAX_NEW_SMERS = 4;
/** Another hash costs time, so it must save this share of the memory. */
const WORTHWHILE_SAVING = 0.1;

/** The chance of each load, in s-mers. What is missing from 1 lies past MAX_LOAD. */
type Loads = Float64Array;

/**
 * The distribution of a compound Poisson sum, by Panjer's recursion (1981). `expected[n]` is the
 * mean number of terms of size n.
 */
function compound(expected: Loads, total = sumOf(expected)): Loads {
  const loads = new Float64Array(MAX_LOAD);
  const longest = expected.findLastIndex((jumps) => jumps > 1e-30);
  loads[0] = Math.exp(-total);
  for (let load = 1; load < MAX_LOAD; load++) {
    for (let jump = Math.min(load, longest); jump > 0; jump--)
      loads[load] += (jump * expected[jump] * loads[load - jump]) / load;
  }
  return loads;
}

/** The s-mers that one occurrence of an m-mer brings, if a share `rank` of all m-mers hash lower. */
function runLoads({ k, s, m }: Windowing, rank: number, occurrences: number): Loads {
  const reach = k - m;
  // It is the minimizer until a lower hash turns up, on either side.
  const extents = Array.from(
    { length: reach + 1 },
    (_, extent) => (1 - rank) ** extent * (extent < reach ? rank : 1),
  );
  const expected = new Float64Array(MAX_LOAD);
  for (let left = 0; left <= reach; left++) {
    for (let right = reach - left; right <= reach; right++) {
      expected[left + right - reach + 1 + k - s] += occurrences * extents[left] * extents[right];
    }
  }
  return expected;
}

/**
 * A kind of lookup: the load that its own minimizer puts in its shard, and how many of its s-mers
 * were never added.
 */
interface Lookup {
  readonly own: Loads;
  readonly newSmers: ReadonlyMap<number, number>;
}

/** Given a number of shards, returns the rate that nearly all such filters stay within. */
type Bound = (shards: number) => number;

class LoadModel {
  /** For the whole filter, how many minimizers bring each load. */
  private readonly brought = new Float64Array(MAX_LOAD);
  private usedMinimizers = 0;
  /** What a lookup's own minimizer has brought to its shard. */
  private readonly own = new Float64Array(MAX_LOAD);
  /** The load of the run that an added k-mer is part of. */
  private readonly run = new Float64Array(MAX_LOAD);
  private readonly occurrences: number;

  constructor(
    private readonly windowing: Windowing,
    kmers: number,
  ) {
    const { k, s, m, alphabet, isCanonical } = windowing;
    // Two m-mers with one 32-bit hash are one minimizer.
    const minimizers = 1 / ((isCanonical ? 2 : 1) / alphabet.letters.length ** m + 2 ** -32);
    const width = k - m + 1;
    this.occurrences = kmers / minimizers;
    // Classes are narrow at the low ranks, which win most windows.
    const edge = (index: number): number => (index / RANK_CLASSES) ** 3;
    for (let index = 0; index < RANK_CLASSES; index++) {
      const [low, high] = [edge(index), edge(index + 1)];
      const runs = runLoads(windowing, (low + high) / 2, this.occurrences);
      this.usedMinimizers -= minimizers * (high - low) * Math.expm1(-sumOf(runs));
      for (const [load, chance] of compound(runs).entries()) {
        this.brought[load] += minimizers * (high - low) * chance;
        this.own[load] += ((1 - low) ** width - (1 - high) ** width) * chance;
        this.run[load] += (high - low) * runs[load] * (load - (k - s));
      }
    }
  }

  boundOnRandom(hashes: number): Bound {
    const { k, s, m, alphabet } = this.windowing;
    const symbols = alphabet.letters.length;
    const bound = this.boundOn({ own: this.own, newSmers: new Map([[k - s + 1, 1]]) }, hashes);
    // An s-mer that really occurs beside the same minimizer always passes, and those that overlap
    // it pass more often.
    const shared = Math.min(1, this.occurrences * symbols ** -Math.max(0, s - m));
    return (shards) => {
      const rate = bound(shards);
      return (
        rate +
        shared *
          (Math.min(1, rate ** (1 / (k - s + 1)) + 1 / symbols) ** (k - s) - symbols ** (s - k))
      );
    };
  }

  boundOnNearMisses(hashes: number): Bound {
    const { k, s } = this.windowing;
    const newSmers = new Map<number, number>();
    for (let at = 0; at < k; at++) {
      const count = Math.min(at + 1, k - at, k - s + 1, s, MAX_NEW_SMERS);
      newSmers.set(count, (newSmers.get(count) ?? 0) + 1 / k);
    }
    const total = sumOf(this.run);
    const own = this.own.map((_, load) =>
      sumOf(
        this.run.subarray(0, load + 1).map((share, run) => (share / total) * this.own[load - run]),
      ),
    );
    return this.boundOn({ own, newSmers }, hashes);
  }

  private boundOn({ own, newSmers }: Lookup, hashes: number): Bound {
    // By load: the mean of the rate, and of its square.
    const byLoad = [new Float64Array(MAX_LOAD), new Float64Array(MAX_LOAD)];
    for (const [count, share] of newSmers) {
      const moments = blockMoments(8 * SHARD_BYTES, hashes, hashes * count)(1);
      for (let load = 0; load < MAX_LOAD; load++) {
        for (const [order, moment] of moments.next().value.entries())
          byLoad[order][load] += share * moment;
      }
    }
    // The same, indexed by the load that other minimizers bring. It is stored as 1 - rate, so that
    // the loads past MAX_LOAD, which are left out, count as a rate of 1.
    const spared = byLoad.map((rates) =>
      rates.map((_, others) =>
        rates.subarray(others).reduce((sum, rate, load) => sum + own[load] * (1 - rate), 0),
      ),
    );
    return (shards) => {
      const others = compound(
        this.brought.map((count) => count / shards),
        this.usedMinimizers / shards,
      );
      const [mean, square] = spared.map((misses) =>
        Math.max(
          0,
          others.reduce((rest, chance, load) => rest - chance * misses[load], 1),
        ),
      );
      const deviation = Math.sqrt(
        Math.max(0, square - mean * mean) / Math.min(shards, this.usedMinimizers),
      );
      return RATE_MARGIN * mean + DEVIATIONS * deviation;
    };
  }
}

function sumOf(values: Float64Array): number {
  return values.reduce((sum, value) => sum + value, 0);
}

/** A plan takes tens of milliseconds, and filters are often created alike. */
let latest: KmerShape | undefined;

/** Throws OptionError. */
export function* planKmers(
  windowing: Windowing,
  capacity: number,
  errorRate: number,
): Steps<KmerShape> {
  const asked = { ...windowing, capacity, errorRate };
  if (
    latest &&
    Object.entries(asked).every(([name, value]) => latest?.[name as keyof KmerShape] === value)
  )
    return latest;
  const fault = faultOf(windowing);
  checkOption(fault === undefined, fault ?? '');
  const model = new LoadModel(windowing, LOAD_MARGIN * capacity);
  const shardsAt = (bitsPerKmer: number): number =>
    Math.min(MAX_SHARDS, Math.ceil(((capacity + 1000) * bitsPerKmer) / (8 * SHARD_BYTES)));
  const fewestWithin = (bound: Bound, most: number): number =>
    Math.min(
      most,
      Math.ceil(
        leastEnough(capacity / MAX_LOAD, (shards) => shards >= most || bound(shards) <= errorRate),
      ),
    );

  let best = { hashes: 0, shards: 0, cost: Number.POSITIVE_INFINITY };
  for (let hashes = 1; hashes <= MAX_SHARD_HASHES; hashes++) {
    yield;
    const [random, near] = [model.boundOnRandom(hashes), model.boundOnNearMisses(hashes)];
    yield;
    if (!(random(shardsAt(MAX_BITS_PER_KMER)) <= errorRate)) continue;
    const shards = Math.max(
      fewestWithin(random, shardsAt(MAX_BITS_PER_KMER)),
      fewestWithin(near, shardsAt((NEAR_MISS_BUDGET * -Math.log2(errorRate)) / Math.LN2)),
    );
    // If near misses cannot meet the rate, a lower rate for them is weighed against more memory.
    const cost = shards * Math.max(1, near(shards) / errorRate) ** (1 / 2);
    if (cost > best.cost * (1 - WORTHWHILE_SAVING)) break;
    best = { hashes, shards, cost };
  }
  checkOption(
    best.hashes > 0,
    'that rate is out of reach for so many k-mers: too many would share each minimizer. Raise M (or S and K), or the rate',
  );
  latest = { ...asked, hashes: best.hashes, shards: best.shards };
  return latest;
}
