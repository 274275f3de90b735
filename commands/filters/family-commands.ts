// Commands that work the same way for more than one family of filters.

import { NOT_FOUND, refuse } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import { ALWAYS, type Command } from '../../engine/table/command.ts';
import { FIRST_KEY, TWO_KEYS } from '../../engine/table/keys.ts';
import { type Filter, markAllMissing } from '../../filters/filter.ts';
import type { Relation } from '../../filters/relation.ts';
import type { Allocator, Heap, Steps } from '../../kernel/index.ts';
import type { FilterEntry } from '../../storage/keyspace/entry.ts';
import { clearForm } from '../parts/lifecycle.ts';
import type { FilterAccess } from './filter-access.ts';
import { refuseUnfollowing } from './followed.ts';
import { recordReplacement } from './for-redis.ts';

export const MAX_SOURCES = 1024;
/** About a century. */
export const MAX_SECONDS = 2 ** 32;

/** Creates a filter and sets the expiry from its EX option, as one transaction. */
export function createWithExpiry<Type extends Filter>(
  call: Call,
  access: FilterAccess<Type>,
  seconds: number | undefined,
  build: (heap: Allocator) => Type,
): void {
  const { args, db, store, reply } = call;
  const key = args.text(1);
  store.writes.atomically(() => {
    access.create(call, build);
    const entry = db.get(key);
    if (!entry || seconds === undefined) return;
    db.setExpiry(entry, BigInt(call.nowMs + 1000 * seconds));
    call.record('PEXPIREAT', key, entry.expiresAtMs as bigint);
  });
  reply.ok();
}

export function clearCommand<Type extends Filter & { clear(): void }>(
  name: string,
  access: FilterAccess<Type>,
): Command {
  return {
    name,
    syntax: 'key',
    summary: 'Empties a filter, and keeps its parameters and its expiry.',
    arity: 2,
    flags: ['write'],
    keys: FIRST_KEY,
    isLong: ALWAYS,
    withParts: clearForm,
    *run(call) {
      const { args, db, reply } = call;
      const filter = access.findToOverwrite(call) ?? refuse(NOT_FOUND);
      filter.clear();
      filter.missing = undefined;
      const entry = db.find(args, 1) as FilterEntry;
      db.afterOverwrite(entry, 'the filter was cleared');
      yield* recordReplacement(call, db, entry);
      reply.ok();
    },
  };
}

export function compareCommand<Type extends Filter>(
  name: string,
  access: FilterAccess<Type>,
  compare: (a: Type, b: Type, heap: Heap) => Steps<Relation>,
): Command {
  return {
    name,
    syntax: 'a:key b:key',
    summary:
      'Returns whether two filters are compatible, and whether a is equal to, a subset of, or a superset of b.',
    arity: 3,
    flags: ['readonly'],
    keys: TWO_KEYS,
    isLong: ALWAYS,
    *run(call) {
      const [a, b] = [access.get(call, 1), access.get(call, 2)];
      call.reply.value({ ...(yield* compare(a, b, call.store.heap)) });
    },
  };
}

export function mergeCommand<Type extends Filter, Operation extends string>(
  name: string,
  summary: string,
  access: FilterAccess<Type>,
  { operations, mergesInPlace }: { operations: readonly Operation[]; mergesInPlace: boolean },
  /** If it `mergesInPlace`, it changes and returns a `destination` that is among the sources. */
  merge: (
    call: Call,
    operation: Operation,
    sources: Type[],
    destination: Type | undefined,
  ) => Steps<Type>,
): Command {
  return {
    name,
    syntax: `(${operations.join(' | ')}) destination:key source:key...`,
    summary,
    arity: -4,
    flags: ['write', 'denyoom'],
    keys: { first: 2, last: -1, written: 2 },
    isLong: ({ args }) => args.count <= 3 + MAX_SOURCES,
    forecast({ args }, forecast) {
      const [key, ...sourceKeys] = args.texts(2);
      const sizes = sourceKeys.map((source) => forecast.get(source)?.sizeBytes ?? 0);
      if (sizes.includes(0) || (mergesInPlace && sourceKeys.includes(key))) return;
      forecast.create(key, { sizeBytes: sizes.reduce((most, size) => Math.max(most, size)) });
    },
    *run(call) {
      const { args, db, reply } = call;
      const operation =
        operations.find((known) => known === args.keyword(1)) ??
        refuse(`ERR the operation must be ${operations.join(' or ')}`);
      if (args.count > 3 + MAX_SOURCES) refuse(`ERR a merge takes at most ${MAX_SOURCES} sources`);
      const [key, ...sourceKeys] = args.texts(2);
      const sources = sourceKeys.map((_, source) => access.get(call, 3 + source));
      refuseUnfollowing(call, db.get(key), sources[0]);
      const destination = access.findToOverwrite(call, 2);
      if (!destination) db.ensureRoomFor(key);
      const result = yield* merge(call, operation, sources, destination);
      if (sources.some(({ missing }) => missing)) markAllMissing(result);
      if (result !== destination)
        db.set(key, result, sourceKeys.includes(key) ? db.get(key)?.expiresAtMs : undefined);
      const entry = db.get(key) as FilterEntry;
      db.afterOverwrite(entry, 'the filter was merged into');
      yield* recordReplacement(call, db, entry);
      reply.ok();
    },
  };
}
