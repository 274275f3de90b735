// Redis's stream has commands for types that we do not hold. They are stepped over, but some of
// them also destroy whatever key they write to, and that key may be one of our filters.

import type { Request } from '../../protocol/request.ts';
import type { Database } from '../../storage/keyspace/database.ts';
import { holdsFilter } from '../../storage/rdb/payload.ts';

const OVERWRITES_FIRST_KEY =
  /^(SET|SETEX|PSETEX|GETSET|GEOSEARCHSTORE|ZRANGESTORE|[SZ](UNION|INTER|DIFF)STORE)$/;
/** These may change filters in ways that we cannot follow. */
const OPAQUE = /^(SWAPDB|EVAL|EVALSHA|FCALL)$/;

/** Errors that Redis had too, when it ran the same command. */
export const EXPECTED_ERRORS =
  /^(ERR non scaling filter is full|ERR problem inserting into filter|Filter is full)$/;

/** The keys that a command on another type overwrites; or undefined if the command is one for us. */
export function keysOverwrittenBy(
  args: Request,
  isKnown: boolean,
  database: Database,
): string[] | undefined {
  const name = args.keyword(0);
  if (isKnown) {
    const isOfOtherType =
      (name === 'RENAME' || name === 'RENAMENX' || name === 'COPY') && !database.get(args.text(1));
    // A COPY into another database overwrites nothing in this one.
    if (isOfOtherType) return args.indexOf('DB', 3) < 0 ? [args.text(2)] : [];
    return name === 'RESTORE' && !holdsFilter(args.view(3)) ? [args.text(1)] : undefined;
  }
  if (OPAQUE.test(name)) throw new Error(`the primary ran ${name}, which cannot be followed`);
  if (name === 'MSET')
    return Array.from({ length: args.count >> 1 }, (_, pair) => args.text(1 + 2 * pair));
  if (name === 'BITOP') return [args.text(2)];
  if (OVERWRITES_FIRST_KEY.test(name)) return [args.text(1)];
  const storeAt = /^(SORT|GEORADIUS.*)$/.test(name)
    ? Math.max(args.indexOf('STORE', 2), args.indexOf('STOREDIST', 2))
    : -1;
  return storeAt > 0 && storeAt + 1 < args.count ? [args.text(storeAt + 1)] : [];
}
