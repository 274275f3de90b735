// The forms in which a rebuild's steps are logged and replicated. CHUNK carries the new filter's
// contents when its slot moves.

import { decoding, integerIn, NOT_AN_INTEGER, refuse } from '../../engine/arguments/errors.ts';
import type { Session } from '../../engine/session/session.ts';
import { writeChunk } from '../../filters/chunks/chunks.ts';
import type { ItemFilter } from '../../filters/filter.ts';
import type { Steps } from '../../kernel/index.ts';
import { buildInBackground, buildNow, draftOf, seal } from './building.ts';
import type { Rebuildable } from './family.ts';
import { recordStep } from './filling.ts';
import { findUnderWay, type Step, start, swap } from './lifecycle.ts';
import { FIRST } from './rules.ts';

const MAX_NUMBER = 1e15 - 1;

export const RECORDED_STEPS = new Map<string, Step>(
  Object.entries({
    START: replayStart,
    SEAL: sealStep,
    FAIL: replayFail,
    SWAP: replaySwap,
    CHUNK: replayChunk,
  }),
);

export function replayStart<Type extends ItemFilter>(
  session: Session,
  family: Rebuildable<Type>,
): void {
  const { args, store, reply } = session;
  if (args.count !== FIRST + 3 || !/^\w{1,64}$/.test(args.text(FIRST)))
    refuse('ERR malformed START');
  const [id, startedAtMs, header] = [
    args.text(FIRST),
    numberAfterId(session),
    args.view(FIRST + 2),
  ];
  const old = family.access.findEntry(session);
  if (!old) session.db.ensureRoomFor(args.text(1));
  const filter = decoding('ERR bad header', () => family.traits.fromHeader(header, store.heap));
  start(session, old, filter as Type, id, startedAtMs);
  recordStep(session, family.command, 'START', id, startedAtMs, header);
  reply.ok();
}

function sealStep<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): void {
  const entry = findUnderWay(session, family);
  const draft = draftOf(entry) ?? refuse('ERR malformed SEAL');
  seal(session, family.command, entry, draft);
  // A replica builds while its primary does. If that fails, SWAP tries again.
  if (session.isReplay && session.host.persistence)
    buildInBackground(session, draft).catch(() => {});
  session.reply.ok();
}

function replayFail<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): void {
  const { args, db, reply } = session;
  const entry = family.access.findEntry(session);
  if (args.count !== FIRST + 1 || !entry || !/^[ -~]{1,200}$/.test(args.text(FIRST)))
    refuse('ERR malformed FAIL');
  db.failRebuild(entry, args.text(FIRST));
  recordStep(session, family.command, 'FAIL', args.text(FIRST));
  reply.ok();
}

function* replaySwap<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): Steps {
  const [entry, nowMs] = [findUnderWay(session, family), numberAfterId(session)];
  yield* buildNow(session, family.command, entry);
  swap(session, family, entry, nowMs);
}

function* replayChunk<Type extends ItemFilter>(session: Session, family: Rebuildable<Type>): Steps {
  const { args, db, reply } = session;
  if (args.count !== FIRST + 3) refuse('ERR malformed CHUNK');
  const entry = findUnderWay(session, family);
  const [offset, data] = [numberAfterId(session), args.view(FIRST + 2)];
  db.beforeChange(entry);
  if ((yield* writeChunk(entry.rebuild.successor ?? entry.filter, offset, data)) !== 'written')
    refuse('ERR the chunk lies outside the filter');
  recordStep(session, family.command, 'CHUNK', entry.rebuild.id, offset, data);
  reply.ok();
}

/** The time or the offset that follows the ID. */
function numberAfterId({ args }: Session): number {
  if (args.count <= FIRST + 1) refuse(NOT_AN_INTEGER);
  return integerIn(args, FIRST + 1, 0, MAX_NUMBER, NOT_AN_INTEGER);
}
