import type { Decoder } from '../../protocol/decoder.ts';
import type { ServerCall } from '../session/server-call.ts';
import { announce, count } from '../stages/account.ts';
import { admit } from '../stages/admit.ts';
import { find } from '../stages/find.ts';
import { record } from '../stages/record.ts';
import type { Batch } from '../table/command.ts';

/** No call of a batch takes this long, so SLOWLOG need not see them unless it asks for less. */
const SLOWEST_CALL_US = 1000;

/** While no key is claimed, the claim stage has nothing to do for a short call on a plain filter. */
export function canBatch({ session, origin, store, host }: ServerCall): boolean {
  return (
    store.locks.isIdle &&
    !session.isInExec &&
    !origin.isAccepted &&
    !host.slowLog.takes(SLOWEST_CALL_US)
  );
}

/**
 * Runs a call that `batch` has taken, together with the calls after it, for as long as each is admitted
 * and taken too. Returns the first that was not. That one has been found, and nothing more.
 */
export function runInBatch(
  first: ServerCall,
  batch: Batch,
  decoder: Decoder,
  startMs: number,
): ServerCall | undefined {
  const { store, session } = first;
  const calls = [first];
  const kinds = [first];
  announce(first);
  try {
    while (calls.length < batch.mostCalls && decoder.next()) {
      const like = findLike(kinds, decoder);
      const call = like ?? find(session, decoder, first);
      // Only those who hear of changes ask whose call is running, and the assignment is slow.
      if (store.listener || store.observer) store.call = call;
      if (call.command.batch !== batch || admit(call, call === like) || !batch.take(call))
        return call;
      announce(call);
      calls.push(call);
      if (!like) kinds.push(call);
    }
    return undefined;
  } finally {
    // Also after a protocol error, since the calls before it are valid.
    try {
      finish(calls, kinds, batch, startMs);
    } finally {
      batch.clear();
    }
  }
}

/**
 * Calls of one command differ only in their arguments, and those are the decoder's one request. So
 * one value stands for them all, unless the connection has modes.
 */
function findLike(kinds: readonly ServerCall[], decoder: Decoder): ServerCall | undefined {
  const { session } = kinds[0];
  const command = session.modes ? undefined : session.host.commands.find(decoder.request);
  for (let kind = 0; command && kind < kinds.length; kind++) {
    if (kinds[kind].command !== command) continue;
    session.commandName = command.name;
    return kinds[kind];
  }
  return undefined;
}

function finish(
  calls: readonly ServerCall[],
  kinds: readonly ServerCall[],
  batch: Batch,
  startMs: number,
): void {
  batch.run();
  for (let index = 0; index < calls.length; index++) {
    const call = calls[index];
    const replyStart = call.reply.position;
    batch.finish(call, index);
    record(call, replyStart, 1);
  }
  const callMs = (performance.now() - startMs) / calls.length;
  for (const kind of kinds) {
    let times = 0;
    for (let index = 0; index < calls.length; index++) if (calls[index] === kind) times++;
    count(kind, times, times * callMs, 0);
  }
}
