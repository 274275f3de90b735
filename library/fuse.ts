import type { ItemType } from '../filters/filter.ts';
import { fuseFromBatches } from '../filters/fuse/from-batches.ts';
import type { FuseFilter } from '../filters/fuse/fuse-filter.ts';
import type { Spans } from '../kernel/index.ts';
import type { Item } from './item.ts';
import { heap } from './memory.ts';
import { checkList, requireOfType, spansOf } from './spans.ts';

const BATCH_ITEMS = 4096;

/** It keeps only the items' hashes, so they may come from a generator of any length. */
export function buildFuse(
  items: Iterable<Item>,
  errorRate: number,
  itemType: ItemType,
): FuseFilter {
  checkList(items);
  return fuseFromBatches(inBatches(items, itemType), { errorRate, itemType }, heap);
}

function* inBatches(items: Iterable<Item>, itemType: ItemType): Generator<Spans, void> {
  const batch: Item[] = [];
  for (const item of items) {
    // Bytes are copied, since a generator may use the same array for its next item.
    batch.push(item instanceof Uint8Array ? Buffer.from(item) : item);
    if (batch.length === BATCH_ITEMS) yield requireOfType(itemType, spansOf(batch.splice(0)));
  }
  yield requireOfType(itemType, spansOf(batch));
}
