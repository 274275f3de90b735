// Double hashing probes bits a, a + b, a + 2b, ... modulo m. Only b mod m matters, so about one
// lookup in m has an unlucky step and tests a few different bits in place of k. That puts a floor of
// about 1/m under the rate, whatever the number of hashes.

import type { Geometry } from '../../kernel/index.ts';

/** Longer cycles test too many bits to matter. */
const LONGEST_CYCLE = 64;
// These two are fitted to measured rates, which the whole then matches within about a quarter.
const DRIFT_WEIGHT = 2.5;
const AGREEING_PROBES = 3;

/** What double hashing, with sums that wrap at a power of two, adds to the rate of independent probes. */
export function doubleHashingFloor(items: number, { bits, hashes }: Geometry): number {
  const fill = -Math.expm1((-items * hashes) / bits);
  if (!(fill > 0 && fill < 1)) return 0;
  const lengths = Array.from(
    { length: Math.min(hashes - 1, LONGEST_CYCLE) },
    (_, index) => index + 1,
  );
  const oddPart = bits / gcd(bits, 2 ** 52);
  /** How much likelier a lookup is to pass if it tests only so many different bits. */
  const excess = (tested: number): number => Math.max(0, fill ** tested - fill ** hashes);

  let floor = 0;
  // For each divisor of m, totient(divisor) steps return to their start after that many probes.
  for (const order of lengths.filter((length) => bits % length === 0)) {
    // A wrap of the sum moves the probe by 2^64 mod m, which leads to at most `oddPart` places.
    if (gcd(order, oddPart) === 1) floor += totient(order) * oddPart * excess(order * oddPart);
    if (oddPart === 1) continue;
    // Other steps cancel the wraps, where those come at nearly e in every `period` probes.
    for (const period of lengths.filter((length) => gcd(length, oddPart) === 1)) {
      const cycle = (order * period) / gcd(order, period);
      floor +=
        totient(order) * totient(period) * DRIFT_WEIGHT * driftingExcess(cycle, hashes, fill);
    }
  }
  return (floor + sharedSteps(items / bits, fill, hashes, oddPart)) / bits;
}

/** The integral of the excess over the drift from that exact rate of wraps, which adds `cycle * drift` bits a probe. */
function driftingExcess(cycle: number, hashes: number, fill: number): number {
  if (cycle >= hashes) return 0;
  const meanPass = (fill ** cycle - fill ** hashes) / ((hashes - cycle) * -Math.log(fill));
  return (meanPass - fill ** hashes) / cycle;
}

/** A lookup may also have an item's own step, or its reverse, and start on or near that item's bits. */
function sharedSteps(itemsPerBit: number, fill: number, hashes: number, oddPart: number): number {
  let overlaps = 0;
  for (let shift = 0; shift < Math.min(hashes - 2, LONGEST_CYCLE); shift++)
    overlaps += (shift === 0 ? 1 : 2) * (fill ** shift - fill ** (hashes - 2));
  // Unless m is a power of two, the two must also wrap at the same probes.
  const agreement = oddPart === 1 ? 1 : Math.min(1, (AGREEING_PROBES / hashes) ** 2);
  return 2 * itemsPerBit * overlaps * agreement;
}

function gcd(a: number, b: number): number {
  return b === 0 ? a : gcd(b, a % b);
}

function totient(value: number): number {
  let coprime = 0;
  for (let other = 1; other <= value; other++) if (gcd(value, other) === 1) coprime++;
  return coprime;
}
