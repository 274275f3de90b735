import type { ItemFilter } from '../../filters/filter.ts';
import { type Command, FIRST_KEY } from './command.ts';
import { answerLookups, type FilterAccess } from './filter-access.ts';

/** EXISTS and MEXISTS, which are the same for Bloom and cuckoo filters. */
export function lookupCommands<Type extends ItemFilter>(
  prefix: string,
  access: FilterAccess<Type>,
): Command[] {
  return [
    {
      name: `${prefix}.exists`,
      syntax: 'key item',
      summary: 'Answers 0 if the item is certainly absent, and 1 if it may be present.',
      arity: 3,
      flags: ['readonly', 'fast'],
      keys: FIRST_KEY,
      takesRuns: true,
      run: (session) => answerLookups(session, access.findForLookup(session)),
    },
    {
      name: `${prefix}.mexists`,
      syntax: 'key item...',
      summary: 'Answers, for each item, whether it may be present.',
      arity: -3,
      flags: ['readonly', 'fast'],
      keys: FIRST_KEY,
      run(session) {
        const filter = access.findForLookup(session);
        session.reply.array(session.args.count - 2);
        answerLookups(session, filter);
      },
    },
  ];
}
