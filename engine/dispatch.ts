// Every call passes through the same stages: find, admit, claim, run, record and account. There are
// four ways to run, and each ends with the last two stages. docs/architecture.md has the picture.

import type { Decoder } from '../protocol/decoder.ts';
import { runAtOnce } from './run/at-once.ts';
import { canBatch, runInBatch } from './run/in-batch.ts';
import { runInSlices } from './run/in-slices.ts';
import { runOnParts } from './run/on-parts.ts';
import type { ServerCall } from './session/server-call.ts';
import type { Session } from './session/session.ts';
import { admit } from './stages/admit.ts';
import { claim } from './stages/claim.ts';
import { find } from './stages/find.ts';
import { park, reject } from './stages/verdict.ts';

/**
 * Takes the decoder's request through the stages, along with any pipelined calls that can run with
 * it. If it must wait, or is long, the session's link is left waiting. Takes the start time and
 * returns the end time, so that a pipeline reads the clock only once for each request.
 */
export function dispatch(session: Session, decoder: Decoder, startMs: number): number {
  return proceed(find(session, decoder), startMs, true);
}

/** A call that has waited starts here again, since anything may have changed. */
function proceed(call: ServerCall, startMs = performance.now(), mayBatch = false): number {
  const { store } = call;
  const outer = store.call;
  store.call = call;
  try {
    const verdict = admit(call) ?? claim(call);
    if (verdict === undefined) return run(call, startMs, mayBatch);
    if (typeof verdict === 'function') park(call, verdict, proceed);
    else reject(call, verdict);
    return performance.now();
  } finally {
    store.call = outer;
  }
}

function run(call: ServerCall, startMs: number, mayBatch: boolean): number {
  if (call.isQueued) enqueue(call);
  else if (call.form) runOnParts(call, call.form);
  else if (call.isSliced) runInSlices(call);
  else return runShort(call, startMs, mayBatch);
  return performance.now();
}

function runShort(call: ServerCall, startMs: number, mayBatch: boolean): number {
  const { mergedCalls, batch } = call.command;
  const following = mergedCalls && call.following;
  if (following?.isFollowedByLikeCall()) {
    following.mergeFollowingCalls(mergedCalls?.(call));
  } else if (following && batch && mayBatch && canBatch(call) && batch.take(call)) {
    // The call that ends a batch starts none, so the connection gets to check its time.
    const next = runInBatch(call, batch, following, startMs);
    return next ? proceed(next) : performance.now();
  }
  return runAtOnce(call, startMs);
}

function enqueue({ session, command, args, reply }: ServerCall): void {
  session.transaction?.enqueue(command, args);
  reply.status('QUEUED');
}
