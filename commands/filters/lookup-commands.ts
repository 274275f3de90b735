import type { Call } from '../../engine/call/call.ts';
import type { Batch, Command } from '../../engine/table/command.ts';
import { FIRST_KEY } from '../../engine/table/keys.ts';
import type { ItemFilter } from '../../filters/filter.ts';
import { ABSENT, borrowMarks, PRESENT, type Spans } from '../../kernel/index.ts';
import { itemForm } from '../parts/items.ts';
import { inSteps, isLongFor, lookupsInStep, marksFor, peek } from './batches.ts';
import type { FilterAccess } from './filter-access.ts';

/** EXISTS and MEXISTS, which are the same for Bloom and cuckoo filters. */
export function lookupCommands<Type extends ItemFilter>(
  names: { readonly one: string; readonly many: string },
  access: FilterAccess<Type>,
  batch?: Batch,
): Command[] {
  const toParts = { name: names.many, lane: 'lookups' } as const;
  return [
    {
      name: names.one,
      syntax: 'key item',
      summary: 'Returns 0 if the item is certainly absent, and 1 if it may be present.',
      arity: 3,
      flags: ['readonly', 'fast'],
      keys: FIRST_KEY,
      mergedCalls: lookupsInStep,
      batch,
      withParts: itemForm({ ...toParts, isArray: false }),
      run: (call) => replyToLookups(call, access.findForLookup(call)),
    },
    {
      name: names.many,
      syntax: 'key item...',
      summary: 'Returns, for each item, whether it may be present.',
      arity: -3,
      flags: ['readonly', 'fast'],
      keys: FIRST_KEY,
      isLong: isLongFor(lookupsInStep),
      withParts: itemForm({ ...toParts, isArray: true }),
      run(call) {
        const { args, reply, isSliced } = call;
        const filter = access.findForLookup(call);
        reply.array(args.count - 2);
        if (!isSliced) return replyToLookups(call, filter);
        const marks = marksFor(call);
        return inSteps(
          args,
          2,
          () => filter?.lookupWork ?? 1,
          (items, start) => replyToLookups(call, filter, items, start, marks),
        );
      },
    },
  ];
}

/** Writes a boolean for each item from `first` on: whether the filter may hold it. */
function replyToLookups(
  call: Call,
  filter: ItemFilter | undefined,
  items: Spans = call.args,
  first = 2,
  marks = borrowMarks(items.count),
): void {
  if (filter) filter.lookUp(items, first, marks);
  else marks.fill(ABSENT, first, items.count);
  if (filter?.isFollowed) peek(call)?.source?.claimant?.zeros?.consider(items, first, marks);
  call.reply.booleans(marks, first, items.count, PRESENT);
}
