import { releaseFilter } from '../../filters/filter.ts';
import { FuseDraft } from '../../filters/fuse/draft.ts';
import type { FuseFilter } from '../../filters/fuse/fuse-filter.ts';
import { planFuse } from '../../filters/fuse/state.ts';
import { borrowMarks, type Heap, runToEnd, type Spans } from '../../kernel/index.ts';

/** A fuse that takes no adds, in this process. */
export function buildFuse(batches: readonly Spans[], errorRate: number, heap: Heap): FuseFilter {
  const draft = new FuseDraft(planFuse({ errorRate, mode: 'refuse' }), heap);
  for (const items of batches) draft.add(items, 0, borrowMarks(items.count));
  draft.seal();
  runToEnd(draft.build.steps());
  const filter = draft.finish();
  releaseFilter(draft);
  return filter;
}
