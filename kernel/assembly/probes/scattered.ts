// Probes a layout whose cells may lie anywhere in the array. The layout is a class with no fields:
//
//   cellBits(): i32                                 1, or 4 for counters, which only the host adds to
//   cellOf(item: i32, probe: i32, cells: u64): u64  which cell an item's probe tests

import { ADDS } from '../../boundary/codes';
import { BIT_NUMBERS_AT } from '../../boundary/memory-map';
import { activeItem, beginAdd, beginLookup, endLookup } from './active-list';
import { itemsInAddGroup, keepPassing, probesInRound, setListed, testListed } from './bit-list';
import { enterTask, invariant, methodsOf } from './task';

/** Lists the first bits of some cells of the active items from `first` up to `end`. Returns how many. */
function listCells<Layout>(first: i32, end: i32, firstProbe: i32, probes: i32, cells: u64): i32 {
  const layout = methodsOf<Layout>();
  let listed = 0;
  for (let slot = first; slot < end; slot += 2) {
    const left = activeItem(slot);
    const right = activeItem(min(slot + 1, end - 1));
    for (let probe = firstProbe; probe < firstProbe + probes; probe++, listed += 2) {
      store<u64>(listed * 8, layout.cellOf(left, probe, cells) * layout.cellBits(), BIT_NUMBERS_AT);
      store<u64>(
        listed * 8,
        layout.cellOf(right, probe, cells) * layout.cellBits(),
        BIT_NUMBERS_AT + 8,
      );
    }
  }
  return listed;
}

function lookUp<Layout>(items: i32, cells: u64, hashes: i32): i32 {
  let active = beginLookup(items);
  for (let done = 0; done < hashes && active > 0; ) {
    const probes = probesInRound(done, hashes, active);
    testListed(listCells<Layout>(0, active, done, probes, cells), methodsOf<Layout>().cellBits());
    active = keepPassing(active, probes);
    done += probes;
  }
  return endLookup(active);
}

function add<Layout>(items: i32, cells: u64, hashes: i32): i32 {
  invariant(methodsOf<Layout>().cellBits() === 1);
  const active = beginAdd(items);
  const group = itemsInAddGroup(hashes);
  let added = 0;
  for (let first = 0; first < active; first += group) {
    const end = min(first + group, active);
    added += setListed(first, end, hashes, listCells<Layout>(first, end, 0, hashes, cells));
  }
  return added;
}

export function probeScattered<Layout>(
  flags: i32,
  items: i32,
  address: usize,
  segment: i32,
  bits: f64,
  hashes: i32,
): i32 {
  enterTask(flags, address, segment);
  const cells = u64(bits) / methodsOf<Layout>().cellBits();
  return flags & ADDS ? add<Layout>(items, cells, hashes) : lookUp<Layout>(items, cells, hashes);
}
