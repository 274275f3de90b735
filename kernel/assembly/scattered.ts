// An item's cells lie anywhere in the array, each chosen on its own. Plain double hashing would
// put a floor of about 1/bits under the error rate, which a small filter cannot afford.

import { PIECE } from '../memory-map';
import { scale } from './arithmetic';
import {
  itemsInAddGroup,
  keepPassing,
  LOCATED,
  probesInRound,
  setLocated,
  testLocated,
} from './located';
import { activeItem, beginAdd, beginLookup, endLookup, firstHash, secondHash } from './task';

function cellOf(item: i32, probe: i32, cells: u64): u64 {
  const sum = firstHash(item) + u64(probe) * secondHash(item);
  return scale((sum ^ (sum >> 32)) * 0xd6e8feb86659fd93, cells);
}

/** Lists the first bits of some cells of the active items from `first` up to `end`. */
function locate(
  first: i32,
  end: i32,
  firstProbe: i32,
  probes: i32,
  cells: u64,
  cellBits: i32,
): i32 {
  let located = 0;
  for (let slot = first; slot < end; slot += 2) {
    const left = activeItem(slot);
    const right = activeItem(min(slot + 1, end - 1));
    for (let probe = firstProbe; probe < firstProbe + probes; probe++, located += 2) {
      store<u64>(located * 8, cellOf(left, probe, cells) * cellBits, LOCATED);
      store<u64>(located * 8, cellOf(right, probe, cells) * cellBits, LOCATED + 8);
    }
  }
  return located;
}

function lookUp(cells: u64, hashes: i32, cellBits: i32): i32 {
  let active = beginLookup();
  for (let done = 0; done < hashes && active > 0; ) {
    const probes = probesInRound(done, hashes, active);
    testLocated(locate(0, active, done, probes, cells, cellBits), cellBits);
    active = keepPassing(active, probes);
    done += probes;
  }
  return endLookup(active);
}

export function scatteredLookup(bits: f64, hashes: i32): i32 {
  return lookUp(u64(bits), hashes, 1);
}

export function scatteredAdd(bits: f64, hashes: i32): i32 {
  const active = beginAdd();
  const group = itemsInAddGroup(hashes);
  let added = 0;
  for (let first = 0; first < active; first += group) {
    const end = min(first + group, active);
    added += setLocated(first, end, hashes, locate(first, end, 0, hashes, u64(bits), 1));
  }
  return added;
}

export function countersLookup(counters: f64, hashes: i32): i32 {
  return lookUp(u64(counters), hashes, 4);
}

/** Lists one item's cells for the host, as doubles. */
export function listCells(item: i32, cells: f64, hashes: i32): void {
  for (let probe = 0; probe < hashes; probe++)
    store<f64>(probe * 8, f64(cellOf(item, probe, u64(cells))), PIECE);
}
