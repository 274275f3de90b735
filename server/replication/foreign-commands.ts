// Redis's stream has commands for types that we do not hold. They are skipped, but some of them
// also destroy whatever key they write to, and that key may be one of our filters.

import type { Request } from '../../protocol/request.ts';
import type { Store } from '../../storage/keyspace/store.ts';
import { holdsFilter } from '../../storage/rdb/payload.ts';

const OVERWRITES_FIRST_KEY =
  /^(SET|DELEX|SETEX|PSETEX|GETSET|GEOSEARCHSTORE|ZRANGESTORE|[SZ](UNION|INTER|DIFF)STORE)$/;
/** These may change filters in ways that we cannot follow. */
const OPAQUE = /^(EVAL|EVALSHA|FCALL|SFLUSH|TRIMSLOTS|CLUSTER|[BC]F\..*)$/;
/** Commands of ours that work on a key of any type. */
const ON_ANY_TYPE = /^(DEL|UNLINK|P?EXPIRE(AT)?|PERSIST|FLUSHDB)$/;

/** Errors that Redis had too, when it ran the same command. */
export const EXPECTED_ERRORS =
  /^(ERR non scaling filter is full|ERR problem inserting into filter|Filter is full)$/;

export type Place = readonly [database: number, key: string];

/**
 * The keys that a command on another type overwrites; or undefined if the command should run here.
 */
export function placesOverwrittenBy(
  args: Request,
  isKnown: boolean,
  { databases }: Store,
  selected: number,
): Place[] | undefined {
  const name = args.keyword(0);
  const here = (index: number): Place => [selected, args.text(index)];
  if (name === 'SWAPDB' && [1, 2].every((at) => !databases[args.integer(at) ?? -1]?.size))
    return [];
  if (!isKnown) return positionsOverwrittenBy(name, args).map(here);
  if (name === 'RESTORE') return holdsFilter(args.view(3)) ? undefined : [here(1)];
  if (ON_ANY_TYPE.test(name)) return databases[selected] ? undefined : [];
  if (!/^(RENAME|RENAMENX|COPY|MOVE)$/.test(name) || databases[selected]?.stored(args.text(1)))
    return undefined;
  if (name === 'MOVE') return [];
  const databaseAt = args.indexOf('DB', 3);
  return [databaseAt < 0 ? here(2) : [args.integer(databaseAt + 1) ?? -1, args.text(2)]];
}

/** For a command that we do not have, the arguments that name the keys which it overwrites. */
function positionsOverwrittenBy(name: string, args: Request): number[] {
  if (OPAQUE.test(name)) throw new Error(`the primary ran ${name}, which cannot be followed`);
  const pairs = (first: number, count: number): number[] =>
    Array.from({ length: count }, (_, pair) => first + 2 * pair);
  if (name === 'MSET') return pairs(1, args.count >> 1);
  if (name === 'MSETEX') return pairs(2, Math.min(args.integer(1) ?? 0, (args.count - 2) >> 1));
  if (name === 'BITOP' || name === 'BITROAROP') return [2];
  if (OVERWRITES_FIRST_KEY.test(name)) return [1];
  const storeAt = /^(SORT|GEORADIUS.*)$/.test(name)
    ? Math.max(args.indexOf('STORE', 2), args.indexOf('STOREDIST', 2))
    : -1;
  return storeAt > 0 && storeAt + 1 < args.count ? [storeAt + 1] : [];
}
