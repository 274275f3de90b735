// classic and counting: each of an item's cells is chosen on its own. Plain double hashing would
// put a floor of about 1/bits under the error rate, which a small filter cannot afford.

import { CELLS_AT, MAX_COUNTING_HASHES } from '../../boundary/memory-map';
import { scale } from '../hashes/arithmetic';
import { firstHash, secondHash } from '../hashes/items';
import { probeScattered } from '../probes/scattered';
import { invariant } from '../probes/task';

function cellOf(item: i32, probe: i32, cells: u64): u64 {
  const sum = firstHash(item) + u64(probe) * secondHash(item);
  return scale((sum ^ (sum >> 32)) * 0xd6e8feb86659fd93, cells);
}

class Classic {
  cellBits(): i32 {
    return 1;
  }

  cellOf(item: i32, probe: i32, cells: u64): u64 {
    return cellOf(item, probe, cells);
  }
}

class Counting {
  cellBits(): i32 {
    return 4;
  }

  cellOf(item: i32, probe: i32, cells: u64): u64 {
    return cellOf(item, probe, cells);
  }
}

export function classic(
  flags: i32,
  items: i32,
  address: usize,
  segment: i32,
  bits: f64,
  hashes: i32,
  _stride: i32,
): i32 {
  return probeScattered<Classic>(flags, items, address, segment, bits, hashes);
}

export function counting(
  flags: i32,
  items: i32,
  address: usize,
  segment: i32,
  bits: f64,
  hashes: i32,
  _stride: i32,
): i32 {
  return probeScattered<Counting>(flags, items, address, segment, bits, hashes);
}

/** Lists one item's counters for the host, which changes them itself. */
export function listCounters(item: i32, counters: f64, hashes: i32): void {
  invariant(hashes <= MAX_COUNTING_HASHES);
  for (let probe = 0; probe < hashes; probe++)
    store<f64>(probe * 8, f64(cellOf(item, probe, u64(counters))), CELLS_AT);
}
