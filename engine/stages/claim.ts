// Gets a call whatever it needs before it can run, and so decides the way in which it runs.

import { Claim } from '../../storage/keyspace/locks.ts';
import type { ServerCall } from '../session/server-call.ts';
import { claimHeads } from './claim-heads.ts';
import { needsOf } from './needs.ts';
import { type Verdict, waitFor } from './verdict.ts';

/** Heads are claimed before keys, and never while keys are held, so no two calls wait for each other. */
export function claim(call: ServerCall): Verdict {
  if (call.isQueued) return undefined;
  return prepare(call) ?? claimHeads(call) ?? claimKeys(call);
}

function prepare(call: ServerCall): Verdict {
  const { command, session } = call;
  if (!command.prepare || call.isPrepared || call.origin.isAccepted || session.isInExec)
    return undefined;
  const ready = command.prepare(call, call.host.peers);
  call.isPrepared = ready !== undefined;
  return ready && waitFor(call, ready);
}

/** A long call keeps its claim, and runs in slices. A short one only waits for long ones. */
function claimKeys(call: ServerCall): Verdict {
  const { command, session, store } = call;
  if (call.form || session.isInExec || !session.link.canWait) return undefined;
  const isLong = command.isLong?.(call) ?? false;
  if (!call.keyClaim && (isLong || !store.locks.isIdle)) {
    const claim = new Claim(store.locks, needsOf(call), isLong);
    const { isBlocked } = claim;
    if (isLong || isBlocked) call.keyClaim = claim;
    if (isBlocked) return (resume) => claim.queue(resume);
    call.keyClaim?.hold();
  }
  if (!isLong && call.keyClaim) call.keyClaim = call.keyClaim.release();
  if (call.headClaim) call.headClaim = call.headClaim.release();
  return undefined;
}
