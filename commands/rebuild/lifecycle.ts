import { refuse, wrongArity } from '../../engine/arguments/errors.ts';
import type { Session } from '../../engine/session/session.ts';
import type { Outcome } from '../../engine/table/command.ts';
import type { ItemFilter } from '../../filters/filter.ts';
import type { Entry } from '../../storage/keyspace/entry.ts';
import type { Rebuild } from '../../storage/keyspace/rebuild.ts';
import { draftOf } from './building.ts';
import type { Rebuildable } from './family.ts';
import { recordStep } from './filling.ts';
import { FIRST, NO_REBUILD, requireAlive, WRONG_ID } from './rules.ts';

export type Step = <Type extends ItemFilter>(
  session: Session,
  family: Rebuildable<Type>,
) => Outcome;

/** The key's entry, if it has a rebuild, and that has the ID which the command may give. */
export function findRebuilding<Type extends ItemFilter>(
  session: Session,
  family: Rebuildable<Type>,
): Entry & { rebuild: Rebuild } {
  const { args } = session;
  const entry = family.access.findEntry(session);
  if (!entry?.rebuild) refuse(NO_REBUILD);
  if (args.count > FIRST && args.text(FIRST) !== entry.rebuild.id) refuse(WRONG_ID);
  return entry as Entry & { rebuild: Rebuild };
}

export function findUnderWay<Type extends ItemFilter>(
  session: Session,
  family: Rebuildable<Type>,
): Entry & { rebuild: Rebuild } {
  if (session.args.count === FIRST) refuse(wrongArity(session.commandName));
  const entry = findRebuilding(session, family);
  requireAlive(entry.rebuild.failure);
  return entry;
}

export function start(
  { args, db }: Session,
  old: Entry | undefined,
  filter: ItemFilter,
  id: string,
  startedAtMs: number,
): Entry {
  const begun = { id, startedAtMs, failure: undefined };
  if (old && !old.rebuild?.isUnfinished) {
    db.setRebuild(old, { ...begun, isUnfinished: false, successor: filter });
    return old;
  }
  const unfinished = { ...begun, isUnfinished: true, successor: undefined };
  return db.set(args.text(1), filter, old?.expiresAtMs, unfinished);
}

export function swap(
  session: Session,
  { command }: { command: string },
  entry: Entry,
  nowMs: number,
): void {
  const { id, successor = entry.filter } = entry.rebuild as Rebuild;
  session.db.beforeChange(entry);
  successor.restartClock?.(nowMs);
  session.db.commitRebuild(entry, draftOf(entry)?.finish());
  recordStep(session, command, 'SWAP', id, nowMs);
  session.reply.ok();
}
