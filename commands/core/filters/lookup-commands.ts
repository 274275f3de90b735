import type { ItemFilter } from '../../../filters/filter.ts';
import { type Command, FIRST_KEY } from '../dispatch/command.ts';
import { type FilterAccess, replyToLookups } from './filter-access.ts';

/** EXISTS and MEXISTS, which are the same for Bloom and cuckoo filters. */
export function lookupCommands<Type extends ItemFilter>(
  names: { readonly one: string; readonly many: string },
  access: FilterAccess<Type>,
): Command[] {
  return [
    {
      name: names.one,
      syntax: 'key item',
      summary: 'Returns 0 if the item is certainly absent, and 1 if it may be present.',
      arity: 3,
      flags: ['readonly', 'fast'],
      keys: FIRST_KEY,
      mergesCalls: true,
      run: (session) => replyToLookups(session, access.findForLookup(session)),
    },
    {
      name: names.many,
      syntax: 'key item...',
      summary: 'Returns, for each item, whether it may be present.',
      arity: -3,
      flags: ['readonly', 'fast'],
      keys: FIRST_KEY,
      run(session) {
        const filter = access.findForLookup(session);
        session.reply.array(session.args.count - 2);
        replyToLookups(session, filter);
      },
    },
  ];
}
