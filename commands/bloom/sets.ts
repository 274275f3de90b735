import { refuse } from '../../engine/arguments/errors.ts';
import type { Command } from '../../engine/table/command.ts';
import type { BloomChain } from '../../filters/bloom/chain.ts';
import { compareBlooms, mergeBlooms } from '../../filters/families/bloom-sets.ts';
import type { Spans, Steps } from '../../kernel/index.ts';
import { borrowMarks, PRESENT, STEP_BYTES } from '../../kernel/index.ts';
import {
  clearCommand,
  compareCommand,
  MAX_SOURCES,
  mergeCommand,
} from '../filters/family-commands.ts';
import { bloomAccess } from './access.ts';

const FILTERS_IN_ONE_GO = 32;

const merge = mergeCommand(
  'bf.merge',
  'Replaces the destination with the union or intersection of the sources, of which it may be one.',
  bloomAccess,
  { operations: ['UNION', 'INTERSECT'] as const, mergesInPlace: true },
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
  isLong: ({ args }) =>
    args.count > 2 * FILTERS_IN_ONE_GO || (args.count / 2) * args.length(1) > STEP_BYTES,
  *run(call) {
    const { args, reply } = call;
    if (args.count > 2 + 2 * MAX_SOURCES)
      refuse(`ERR BF.MATCH takes at most ${MAX_SOURCES} filters`);
    const lists: Record<'ALLOW' | 'DENY', BloomChain[]> = { ALLOW: [], DENY: [] };
    for (let at = 2; at < args.count; at += 2) {
      const list = args.keyword(at);
      if ((list !== 'ALLOW' && list !== 'DENY') || at + 1 === args.count)
        refuse('ERR expected ALLOW key or DENY key');
      lists[list].push(bloomAccess.getForLookup(call, at + 1));
    }
    const item = { bytes: args.bytes, bounds: args.bounds, count: 2 };
    const isDenied = yield* someReports(lists.DENY, item);
    reply.boolean(
      !isDenied && (lists.ALLOW.length === 0 || (yield* someReports(lists.ALLOW, item))),
    );
  },
};

/** The item is the second of the spans. Each filter hashes it anew, in a step of its own. */
function* someReports(filters: readonly BloomChain[], item: Spans): Steps<boolean> {
  for (const filter of filters) {
    const marks = borrowMarks(item.count);
    filter.lookUp(item, 1, marks);
    if (marks[1] === PRESENT) return true;
    yield;
  }
  return false;
}

export const setCommands = [
  clearCommand('bf.clear', bloomAccess),
  merge,
  compareCommand('bf.compare', bloomAccess, compareBlooms),
  match,
];
