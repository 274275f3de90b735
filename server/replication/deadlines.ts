// A replica learns the deadlines of followed filters with its grants: DEADLINES count, and then a
// database, a key and the milliseconds left for each. A server with no such filter leaves that out.

import type { HeldLease } from '../../client/held-lease.ts';
import type { Argument } from '../../protocol/command-writer.ts';
import type { Request } from '../../protocol/request.ts';
import type { Store } from '../../storage/keyspace/store.ts';

const KEYWORD = 'DEADLINES';
/** After REPLCONF GRANT milliseconds TOKEN number. */
const FIRST_ARGUMENT = 5;

export function deadlinesOf(store: Store): Argument[] {
  const listed = [...store.followed()].flatMap(([database, { key, source }]) => {
    const { leftMs } = source;
    return leftMs === undefined ? [] : [database, key, leftMs];
  });
  return listed.length > 0 ? [KEYWORD, listed.length / 3, ...listed] : [];
}

/** The place of whatever follows them in a grant. */
export function endOfDeadlines(grant: Request): number {
  const hasSome = grant.count > FIRST_ARGUMENT + 1 && grant.keyword(FIRST_ARGUMENT) === KEYWORD;
  return FIRST_ARGUMENT + (hasSome ? 2 + 3 * (grant.integer(FIRST_ARGUMENT + 1) ?? 0) : 0);
}

/** Call at the grant's place in the stream, since a later write may replace a filter. */
export function takeDeadlines(grant: Request, store: Store, lease: HeldLease): void {
  const [token = 0, end] = [grant.integer(4), Math.min(grant.count, endOfDeadlines(grant))];
  for (let at = FIRST_ARGUMENT + 2; at + 2 < end; at += 3) {
    const source = store.databases[grant.integer(at) ?? -1]?.stored(grant.text(at + 1))?.source;
    if (source) source.deadlineMs = lease.deadlineFor(token, grant.integer(at + 2));
  }
}
