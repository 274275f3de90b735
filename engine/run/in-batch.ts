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
  const { session, store } = first;
  const calls = [first];
  announce(first);
  try {
    while (calls.length < batch.mostCalls && decoder.next()) {
      const call = find(session, decoder, first);
      store.call = call;
      if (call.command.batch !== batch || admit(call) !== undefined || !batch.take(call))
        return call;
      announce(call);
      calls.push(call);
    }
    return undefined;
  } finally {
    // Also after a protocol error, since the calls before it are valid.
    try {
      finish(calls, batch, startMs);
    } finally {
      batch.clear();
    }
  }
}

function finish(calls: readonly ServerCall[], batch: Batch, startMs: number): void {
  batch.run();
  const callMs = (performance.now() - startMs) / calls.length;
  for (let index = 0; index < calls.length; index++) {
    const call = calls[index];
    const replyStart = call.reply.position;
    batch.finish(call, index);
    record(call, replyStart, 1);
    count(call, 1, callMs, 0);
  }
}
