import { MAX_TEXT_BYTES } from '../../protocol/limits.ts';
import type { PartedForm } from '../parts/form.ts';
import { PartedFilter } from '../parts/parted-filter.ts';
import type { ServerCall } from '../session/server-call.ts';
import { account } from '../stages/account.ts';
import { replyWithError } from './at-once.ts';

/**
 * Runs a call whose heads have been claimed. It records nothing itself: it makes calls of its own on
 * the head and the parts, and those are acknowledged only once they are safe.
 */
export function runOnParts(call: ServerCall, form: PartedForm): void {
  if (form.mergesCalls) call.following?.mergeFollowingCalls();
  const end = call.suspend();
  work(call, form).then(() => end(), end);
}

async function work(call: ServerCall, form: PartedForm): Promise<void> {
  const { session, command, args, db, host, store } = call;
  const [startMs, errorsBefore] = [performance.now(), session.errorReplies];
  const key = command.keys && args.excerpt(command.keys.first, MAX_TEXT_BYTES + 1);
  try {
    await form.run(call, new PartedFilter(host.peers, db, key ?? ''));
  } catch (error) {
    replyWithError(call, error);
  }
  account(call, performance.now() - startMs, session.errorReplies - errorsBefore);
  // This server does not see the adds that go straight to a part, so no reply may stay in a cache.
  if (key !== undefined) store.listener?.changed(key);
}
