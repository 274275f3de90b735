// The forms in which a rebuild's steps are logged and replicated. CHUNK carries the new filter's
// contents when its slot moves.

import { decoding, integerIn, NOT_AN_INTEGER, refuse } from '../../engine/arguments/errors.ts';
import type { Call } from '../../engine/call/call.ts';
import { PRIMARY } from '../../engine/call/origin.ts';
import { writeChunk } from '../../filters/chunks/chunks.ts';
import type { ItemFilter } from '../../filters/filter.ts';
import type { Steps } from '../../kernel/index.ts';
import type { ItemFamily } from '../filters/family.ts';
import { recordStep } from '../filters/filling.ts';
import { buildInBackground, buildNow, draftOf, seal } from './building.ts';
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

export function replayStart<Type extends ItemFilter>(call: Call, family: ItemFamily<Type>): void {
  const { args, store, reply } = call;
  if (args.count !== FIRST + 3 || !/^\w{1,64}$/.test(args.text(FIRST)))
    refuse('ERR malformed START');
  const [id, startedAtMs, header] = [args.text(FIRST), numberAfterId(call), args.view(FIRST + 2)];
  const old = family.access.findEntry(call);
  if (!old) call.db.ensureRoomFor(args.text(1));
  const filter = decoding('ERR bad header', () => family.traits.fromHeader(header, store.heap));
  start(call, old, filter as Type, id, startedAtMs);
  recordStep(call, family.command, 'START', id, startedAtMs, header);
  reply.ok();
}

function sealStep<Type extends ItemFilter>(call: Call, family: ItemFamily<Type>): void {
  const entry = findUnderWay(call, family);
  const draft = draftOf(entry) ?? refuse('ERR malformed SEAL');
  seal(call, family.command, entry, draft);
  // A replica builds while its primary does. If that fails, SWAP tries again.
  if (call.origin === PRIMARY) buildInBackground(call, draft).catch(() => {});
  call.reply.ok();
}

function replayFail<Type extends ItemFilter>(call: Call, family: ItemFamily<Type>): void {
  const { args, db, reply } = call;
  const entry = family.access.findEntry(call);
  if (args.count !== FIRST + 1 || !entry || !/^[ -~]{1,200}$/.test(args.text(FIRST)))
    refuse('ERR malformed FAIL');
  db.failRebuild(entry, args.text(FIRST));
  recordStep(call, family.command, 'FAIL', args.text(FIRST));
  reply.ok();
}

function* replaySwap<Type extends ItemFilter>(call: Call, family: ItemFamily<Type>): Steps {
  const [entry, nowMs] = [findUnderWay(call, family), numberAfterId(call)];
  yield* buildNow(call, family.command, entry);
  swap(call, family, entry, nowMs);
}

function* replayChunk<Type extends ItemFilter>(call: Call, family: ItemFamily<Type>): Steps {
  const { args, db, reply } = call;
  if (args.count !== FIRST + 3) refuse('ERR malformed CHUNK');
  const entry = findUnderWay(call, family);
  const [offset, data] = [numberAfterId(call), args.view(FIRST + 2)];
  db.beforeChange(entry);
  if ((yield* writeChunk(entry.rebuild.target, offset, data)) !== 'written')
    refuse('ERR the chunk lies outside the filter');
  recordStep(call, family.command, 'CHUNK', entry.rebuild.id, offset, data);
  reply.ok();
}

/** The time or the offset that follows the ID. */
function numberAfterId({ args }: Call): number {
  if (args.count <= FIRST + 1) refuse(NOT_AN_INTEGER);
  return integerIn(args, FIRST + 1, 0, MAX_NUMBER, NOT_AN_INTEGER);
}
