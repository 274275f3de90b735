// Probes a layout that keeps all of an item's bits in one window of the array. The first hash picks
// the window. The layout is a class with no fields:
//
//   windowBytes(hashes: i32): i32
//   touchedBytes(hashes: i32): i32   how far from the window's start `visit` loads and stores
//   prepare(hashes: i32): void       fills any tables that `visit` needs, at LAYOUT_AT
//   visit(window: usize, item: i32, hashes: i32, sets: bool): bool
//                                    whether any of the item's bits was missing; with `sets`, sets them

import { ADDS } from '../../boundary/codes';
import { MAX_WINDOW_BYTES, SEGMENT_BYTES, TRIAL_WINDOW_AT } from '../../boundary/memory-map';
import { scale } from '../hashes/arithmetic';
import { firstHash } from '../hashes/items';
import {
  activeItem,
  beginAdd,
  beginLookup,
  endLookup,
  markChanged,
  setActiveItem,
} from './active-list';
import { fetchAhead, setStart, startOf } from './fetch-ahead';
import { reportChanges } from './reports';
import {
  addressOf,
  enterTask,
  invariant,
  isFrozen,
  isWholeArray,
  methodsOf,
  segmentAddress,
} from './task';

function findWindows(active: i32, windows: u64, width: i32, stride: i32, isWhole: bool): void {
  const base = segmentAddress();
  for (let slot = 0; slot < active; slot++) {
    let start = scale(firstHash(activeItem(slot)), windows) * u64(stride);
    // A window that would straddle two segments is moved back to end where the first one ends.
    if (!isWhole) start = min(start, (start | u64(SEGMENT_BYTES - 1)) + 1 - u64(width));
    setStart(slot, addressOf(start, base, isWhole));
  }
}

function lookUp<Layout>(active: i32, hashes: i32): i32 {
  const layout = methodsOf<Layout>();
  let kept = 0;
  for (let slot = 0; slot < active; slot++) {
    fetchAhead(slot, active, layout.touchedBytes(hashes));
    const item = activeItem(slot);
    const passes = !layout.visit(startOf(slot), item, hashes, false);
    setActiveItem(kept, item);
    kept += i32(passes);
  }
  return endLookup(kept);
}

/** Adds to a copy of the window, so that the bytes which differ can be reported before they are stored. */
function addWithReports<Layout>(window: usize, item: i32, hashes: i32): bool {
  const layout = methodsOf<Layout>();
  const touched = layout.touchedBytes(hashes);
  for (let at = 0; at < touched; at += 16) v128.store(at, v128.load(window + at), TRIAL_WINDOW_AT);
  if (!layout.visit(TRIAL_WINDOW_AT, item, hashes, true)) return false;
  for (let at = 0; at < touched; at += 16) {
    const changed = v128.load(at, TRIAL_WINDOW_AT);
    reportChanges(window + at, v128.xor(changed, v128.load(window + at)));
    v128.store(window + at, changed);
  }
  return true;
}

function add<Layout>(active: i32, hashes: i32, reports: bool): i32 {
  const layout = methodsOf<Layout>();
  let added = 0;
  for (let slot = 0; slot < active; slot++) {
    fetchAhead(slot, active, layout.touchedBytes(hashes));
    const item = activeItem(slot);
    const isNew = reports
      ? addWithReports<Layout>(startOf(slot), item, hashes)
      : layout.visit(startOf(slot), item, hashes, true);
    added += markChanged(item, isNew);
  }
  return added;
}

export function probeWindows<Layout>(
  flags: i32,
  items: i32,
  address: usize,
  segment: i32,
  bits: f64,
  hashes: i32,
  stride: i32,
): i32 {
  enterTask(flags, address, segment);
  const layout = methodsOf<Layout>();
  invariant(layout.touchedBytes(hashes) <= MAX_WINDOW_BYTES);
  layout.prepare(hashes);
  const active = flags & ADDS ? beginAdd(items) : beginLookup(items);
  const width = layout.windowBytes(hashes);
  const windows = (u64(bits) / 8 - u64(width)) / u64(stride) + 1;
  if (isWholeArray()) findWindows(active, windows, width, stride, true);
  else findWindows(active, windows, width, stride, false);
  if (!(flags & ADDS)) return lookUp<Layout>(active, hashes);
  return isFrozen() ? add<Layout>(active, hashes, true) : add<Layout>(active, hashes, false);
}
