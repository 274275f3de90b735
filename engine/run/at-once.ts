import { runToEnd } from '../../kernel/index.ts';
import { replyFor } from '../arguments/errors.ts';
import type { ServerCall } from '../session/server-call.ts';
import { account } from '../stages/account.ts';
import { record } from '../stages/record.ts';

/** Runs a call in one go, and returns the time at its end. */
export function runAtOnce(call: ServerCall, startMs: number): number {
  const { session, reply, args } = call;
  const replyStart = reply.position;
  const errorsBefore = session.errorReplies;
  try {
    const steps = call.command.run(call);
    if (steps) runToEnd(steps);
  } catch (error) {
    replyWithError(call, error);
  }
  record(call, replyStart, args.calls);
  const endMs = performance.now();
  account(call, endMs - startMs, session.errorReplies - errorsBefore);
  return endMs;
}

/** Gives each of the merged calls the error that their command threw. A bug is thrown again. */
export function replyWithError({ args, reply }: ServerCall, error: unknown): void {
  const message = replyFor(error);
  for (let left = args.calls; left > 0; left--) reply.error(message);
}
