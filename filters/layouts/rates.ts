// False-positive rates, as pure functions.

import type { Geometry } from '../../kernel/index.ts';
import type { Prediction } from './layout.ts';

const DEVIATIONS = 3;
/** A query with the same 64-bit hash as an item is a false positive in any array. */
export const HASH_COLLISION = 2 ** -64;
/** With this many probes for each bit, every bit is set. */
const SATURATED = 40;

/** `hashes` cells anywhere among `cells` (Bloom 1970), with the spread of the number of cells set. */
export function scatteredRate(items: number, cells: number, hashes: number): Prediction {
  const load = -hashes * items * Math.log1p(-1 / cells);
  const empty = Math.exp(-load);
  const deviation = Math.sqrt(Math.max(0, empty * (1 - (1 + load) * empty)) / cells);
  const rateAt = (fill: number): number =>
    Math.min(1, Math.min(1, fill) ** hashes + items * HASH_COLLISION);
  return { expected: rateAt(1 - empty), bound: rateAt(1 - empty + DEVIATIONS * deviation) };
}

/**
 * A stride that does not divide the width leaves some bytes under one window more than others.
 * Returns each kind's share of the bytes, and its load relative to the mean.
 */
function coverage(width: number, stride: number): { share: number; load: number }[] {
  const mean = stride > 0 ? width / stride : 1;
  const fewest = Math.floor(mean);
  return [
    { share: 1 - (mean - fewest), load: fewest / mean },
    { share: mean - fewest, load: (fewest + 1) / mean },
  ];
}

/** The mean number of probes for each cell that leaves this share of the cells set. */
export function probesForFill(fill: number, width: number, stride: number): number {
  const kinds = coverage(width, stride);
  let probes = -Math.log1p(-fill);
  // Exact at once under even coverage; otherwise each step takes most of the error away.
  for (let step = 0; step < 20; step++) {
    const empty = kinds.reduce((sum, { share, load }) => sum + share * Math.exp(-probes * load), 0);
    probes += Math.log(empty) - Math.log1p(-fill);
  }
  return probes;
}

/** Lookups land more often on the fuller bytes, which acts like this many times more items. */
function unevenness(probes: number, width: number, stride: number): number {
  if (width % stride === 0) return 1;
  const set = coverage(width, stride).reduce(
    (sum, { share, load }) => sum - share * load * Math.expm1(-probes * load),
    0,
  );
  return set < 1 ? -Math.log1p(-set) / probes : 1;
}

type Moments = readonly [mean: number, meanOfSquare: number];

/** Yields, for a window with 0, 1, 2, ... items, the mean of its rate and of that rate's square. */
export type WindowMoments = (
  /**
   * Overlapping windows behave like separate ones that are this many times wider: see
   * `windowedRate`.
   */
  spread: number,
) => Iterator<Moments, never>;

/**
 * Averages over the Poisson number of items in a window (Putze, Sanders and Singler 2007).
 * Overlapping windows even out their loads: for a stride s of a width W, the variance falls to
 * (2 + (s/W)^2) / 3 of what it was, as if windows were that much wider and held that many more items.
 */
export function windowedRate(
  items: number,
  { bits, hashes, stride }: Geometry,
  width: number,
  moments: WindowMoments,
): Prediction {
  if (items * hashes > SATURATED * bits) return { expected: 1, bound: 1 };
  const spread = 3 / (2 + (stride / width) ** 2);
  const windows = (Math.floor((bits / 8 - width) / stride) * stride + width) / width;
  const crowding = spread * unevenness((items * hashes) / bits, width, stride);
  const load = (crowding * items) / Math.max(1, windows - (1 - stride / width));
  const next = moments(spread);
  let mean = 0;
  let square = 0;
  // The tail is long because a crowded window's rate can be millions of times the mean.
  const last = load + 12 * Math.sqrt(load) + 2 * hashes + 10;
  for (let count = 0, logWeight = -load; count <= last; logWeight += Math.log(load / ++count)) {
    const [rate, rateSquared] = next.next().value;
    mean += Math.exp(logWeight) * rate;
    square += Math.exp(logWeight) * rateSquared;
  }
  const deviation = Math.sqrt((Math.max(0, square - mean * mean) * spread) / windows);
  const expected = Math.min(1, mean + items * HASH_COLLISION);
  return { expected, bound: Math.min(1, expected + DEVIATIONS * deviation) };
}

/** Exact moments for `hashes` bits drawn from one block, repeats included, by lookups of `tested` bits. */
export function blockMoments(blockBits: number, hashes: number, tested = hashes): WindowMoments {
  return function* (spread) {
    const queries = [tested, 2 * tested].map((draws) => distinctDraws(draws, blockBits));
    // covered[j] is the chance that j given bits are all set.
    const covered = new Float64Array(queries[1].length);
    covered[0] = 1;
    const rateOf = (distinct: number[]): number =>
      distinct.reduce((sum, chance, j) => sum + chance * covered[j], 0);
    for (;;) {
      yield [rateOf(queries[0]), rateOf(queries[1])];
      for (let draw = 0; draw < hashes; draw++) {
        for (let j = covered.length - 1; j > 0; j--)
          covered[j] += (j / (blockBits * spread)) * (covered[j - 1] - covered[j]);
      }
    }
  };
}

const REMEMBERED_MOMENTS = 256;

/**
 * The same moments, each computed once. A search for a size asks for them hundreds of times, and
 * so does the search for every later layer.
 */
export function remembering(
  momentsFor: (hashes: number) => WindowMoments,
): (hashes: number) => WindowMoments {
  const known = new Map<string, { moments: Moments[]; rest: Iterator<Moments, never> }>();
  return (hashes) =>
    function* (spread) {
      const name = `${hashes} ${spread}`;
      if (known.size === REMEMBERED_MOMENTS && !known.has(name)) known.clear();
      const series = known.get(name) ?? { moments: [], rest: momentsFor(hashes)(spread) };
      known.set(name, series);
      for (let items = 0; ; items++) {
        series.moments[items] ??= series.rest.next().value;
        yield series.moments[items];
      }
    };
}

/** The chance of each number of different values among `draws` draws from `values`. */
function distinctDraws(draws: number, values: number): number[] {
  const chances = Array(Math.min(draws, values) + 1).fill(0);
  chances[0] = 1;
  for (let draw = 0; draw < draws; draw++) {
    for (let j = chances.length - 1; j >= 0; j--) {
      chances[j] = (chances[j] * j + (j > 0 ? chances[j - 1] * (values - j + 1) : 0)) / values;
    }
  }
  return chances;
}

/** Exact moments for one bit in each of `hashes` words. */
export function multiblockMoments(wordBits: number, hashes: number): WindowMoments {
  return function* (spread) {
    const hit = 1 / (wordBits * spread);
    for (let items = 0; ; items++) {
      const one = 1 - (1 - hit) ** items;
      const two = Math.max(0, 2 * one - 1 + (1 - 2 * hit) ** items);
      yield [one ** hashes, ((one + (wordBits - 1) * two) / wordBits) ** hashes];
    }
  };
}
