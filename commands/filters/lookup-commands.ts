import type { Session } from '../../engine/session/session.ts';
import { type Command, FIRST_KEY } from '../../engine/table/command.ts';
import type { ItemFilter } from '../../filters/filter.ts';
import { ABSENT, borrowMarks, PRESENT, type Spans } from '../../kernel/index.ts';
import { itemForm } from '../parts/items.ts';
import { inSteps, lookupsInStep, marksFor, passesStep } from './batches.ts';
import type { FilterAccess } from './filter-access.ts';

/** EXISTS and MEXISTS, which are the same for Bloom and cuckoo filters. */
export function lookupCommands<Type extends ItemFilter>(
  names: { readonly one: string; readonly many: string },
  access: FilterAccess<Type>,
  runWithNeighbours?: Command['runWithNeighbours'],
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
      runWithNeighbours,
      withParts: itemForm({ ...toParts, isArray: false }),
      run: (session) => replyToLookups(session, access.findForLookup(session)),
    },
    {
      name: names.many,
      syntax: 'key item...',
      summary: 'Returns, for each item, whether it may be present.',
      arity: -3,
      flags: ['readonly', 'fast'],
      keys: FIRST_KEY,
      isLong: passesStep(lookupsInStep),
      withParts: itemForm({ ...toParts, isArray: true }),
      run(session) {
        const { args, reply, isSliced } = session;
        const filter = access.findForLookup(session);
        reply.array(args.count - 2);
        if (!isSliced) return replyToLookups(session, filter);
        const marks = marksFor(session);
        return inSteps(
          args,
          2,
          () => filter?.lookupWork ?? 1,
          (items, start) => replyToLookups(session, filter, items, start, marks),
        );
      },
    },
  ];
}

/** Writes a boolean for each item from `first` on: whether the filter may hold it. */
function replyToLookups(
  { args, reply }: Session,
  filter: ItemFilter | undefined,
  items: Spans = args,
  first = 2,
  marks = borrowMarks(args.count),
): void {
  if (filter) filter.lookUp(items, first, marks);
  else marks.fill(ABSENT, first, items.count);
  reply.booleans(marks, first, items.count, PRESENT);
}
