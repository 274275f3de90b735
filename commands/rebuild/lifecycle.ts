import { refuse, wrongArity } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import type { Outcome } from '../../engine/table/command.ts';
import type { ItemFilter } from '../../filters/filter.ts';
import type { Entry, FilterEntry } from '../../storage/keyspace/entry.ts';
import type { Filling, Rebuild } from '../../storage/keyspace/rebuild.ts';
import type { ItemFamily } from '../filters/family.ts';
import { recordStep } from '../filters/filling.ts';
import { draftOf } from './building.ts';
import { FIRST, NO_REBUILD, requireAlive, WRONG_ID } from './rules.ts';

export type Step = <Type extends ItemFilter>(call: Call, family: ItemFamily<Type>) => Outcome;

export type UnderWay = FilterEntry & { readonly rebuild: Filling };

/** The key's entry, if it has a rebuild, and that has the ID which the command may give. */
export function findRebuilding<Type extends ItemFilter>(
  call: Call,
  family: ItemFamily<Type>,
): FilterEntry & { rebuild: Rebuild } {
  const { args } = call;
  const entry = family.access.findEntry(call);
  if (!entry?.rebuild) refuse(NO_REBUILD);
  if (args.count > FIRST && args.text(FIRST) !== entry.rebuild.id) refuse(WRONG_ID);
  return entry as FilterEntry & { rebuild: Rebuild };
}

export function findUnderWay<Type extends ItemFilter>(
  call: Call,
  family: ItemFamily<Type>,
): UnderWay {
  if (call.args.count === FIRST) refuse(wrongArity(call.name));
  const entry = findRebuilding(call, family);
  requireAlive(entry.rebuild.failure);
  return entry as UnderWay;
}

export function start(
  { args, db }: Call,
  old: Entry | undefined,
  target: ItemFilter,
  id: string,
  startedAtMs: number,
): Entry {
  const isFirst = !old || old.rebuild?.isFirst === true;
  const rebuild: Filling = { state: 'building', id, startedAtMs, isFirst, target };
  if (!old) return db.set(args.text(1), target, undefined, rebuild);
  if (isFirst) return db.succeed(old, target, rebuild);
  db.setRebuild(old, rebuild);
  return old;
}

export function swap(
  call: Call,
  { command }: { command: string },
  entry: UnderWay,
  nowMs: number,
): void {
  const { id, target } = entry.rebuild;
  call.db.beforeChange(entry);
  target.restartClock?.(nowMs);
  call.db.commitRebuild(entry, draftOf(entry)?.finish());
  recordStep(call, command, 'SWAP', id, nowMs);
  call.reply.ok();
}
