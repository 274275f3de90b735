import { releaseFilter } from '../filters/filter.ts';
import { FuseDraft } from '../filters/fuse/draft.ts';
import type { FuseFilter } from '../filters/fuse/fuse-filter.ts';
import { planFuse } from '../filters/fuse/state.ts';
import { borrowMarks, runToEnd } from '../kernel/index.ts';
import type { Item } from './item.ts';
import { heap } from './memory.ts';
import { checkList, spansOf } from './spans.ts';

const GROUP_ITEMS = 4096;

/** It keeps only the items' hashes, so they may come from a generator of any length. */
export function buildFuse(items: Iterable<Item>, errorRate: number): FuseFilter {
  checkList(items);
  const draft = new FuseDraft(planFuse({ errorRate }), heap);
  const group: Item[] = [];
  const addGroup = (): void => {
    const refusal = draft.add(spansOf(group.splice(0)), 0, borrowMarks(GROUP_ITEMS));
    if (refusal) throw new RangeError(`the fuse cannot take so many items: ${refusal}`);
  };
  try {
    // Bytes are copied, since a generator may use the same array for its next item.
    for (const item of items)
      if (group.push(item instanceof Uint8Array ? Buffer.from(item) : item) === GROUP_ITEMS)
        addGroup();
    addGroup();
    draft.seal();
    runToEnd(draft.build.steps());
    return draft.finish();
  } finally {
    releaseFilter(draft);
  }
}
