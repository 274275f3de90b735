import { borrowMarks, type Heap, runToEnd, type Spans } from '../../kernel/index.ts';
import { releaseFilter } from '../filter.ts';
import { FuseDraft } from './draft.ts';
import type { FuseFilter } from './fuse-filter.ts';
import { type FuseRequest, planFuse } from './state.ts';

/** Collects and builds in one go. It is done with each batch before it asks for the next. */
export function fuseFromBatches(
  batches: Iterable<Spans>,
  request: FuseRequest,
  heap: Heap,
): FuseFilter {
  const draft = new FuseDraft(planFuse(request), heap);
  try {
    for (const items of batches) {
      const refusal = draft.add(items, 0, borrowMarks(items.count));
      if (refusal) throw new RangeError(`the fuse cannot take so many items: ${refusal}`);
    }
    draft.seal();
    runToEnd(draft.build.steps());
    return draft.finish();
  } finally {
    releaseFilter(draft);
  }
}
