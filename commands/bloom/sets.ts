import { refuse } from '../../engine/arguments/errors.ts';
import type { Command } from '../../engine/table/command.ts';
import type { BloomChain } from '../../filters/bloom/chain.ts';
import { compareBlooms, mergeBlooms } from '../../filters/bloom/set-operations.ts';
import { borrowMarks, PRESENT } from '../../kernel/index.ts';
import {
  clearCommand,
  compareCommand,
  MAX_SOURCES,
  mergeCommand,
} from '../filters/family-commands.ts';
import { bloomAccess } from './access.ts';

const merge = mergeCommand(
  'bf.merge',
  'Replaces the destination with the union or intersection of the sources, of which it may be one.',
  bloomAccess,
  ['UNION', 'INTERSECT'] as const,
  ({ store }, operation, sources, destination) =>
    mergeBlooms(operation, sources, store.heap, destination),
);

const match: Command = {
  name: 'bf.match',
  syntax: 'item [ALLOW key]... [DENY key]...',
  summary:
    'Returns 1 if no DENY filter reports the item, and some ALLOW filter does or none is given.',
  arity: -2,
  flags: ['readonly', 'fast'],
  keys: { first: 3, last: -1, step: 2 },
  run(session) {
    const { args, reply, store } = session;
    if (args.count > 2 + 2 * MAX_SOURCES)
      refuse(`ERR BF.MATCH takes at most ${MAX_SOURCES} filters`);
    const item = { bytes: args.bytes, bounds: args.bounds, count: 2 };
    const marks = borrowMarks(args.count);
    const reports = (filter: BloomChain): boolean => {
      filter.lookUp(item, 1, marks);
      return marks[1] === PRESENT;
    };
    // The clock is stopped, so that no filter expires between being found and being read.
    store.atomically(() => {
      const lists: Record<'ALLOW' | 'DENY', BloomChain[]> = { ALLOW: [], DENY: [] };
      for (let at = 2; at < args.count; at += 2) {
        const list = args.keyword(at);
        if ((list !== 'ALLOW' && list !== 'DENY') || at + 1 === args.count)
          refuse('ERR expected ALLOW key or DENY key');
        lists[list].push(bloomAccess.get(session, at + 1));
      }
      reply.boolean(
        !lists.DENY.some(reports) && (lists.ALLOW.length === 0 || lists.ALLOW.some(reports)),
      );
    });
  },
};

export const setCommands = [
  clearCommand('bf.clear', bloomAccess),
  merge,
  compareCommand('bf.compare', bloomAccess, compareBlooms),
  match,
];
