import type { ServerCall } from '../session/server-call.ts';

/**
 * Follows a call that has run. The command has put its writes in the write feed; this ties the
 * replies from `replyStart` on to those writes, so that they leave only once the writes are safe.
 */
export function record(
  { session, reply, writes }: ServerCall,
  replyStart: number,
  replies: number,
): void {
  if (!writes || session.isInExec) return;
  const { output, acknowledgements } = session;
  if (reply === output) acknowledgements.note(replyStart, output.position, replies);
  // Its own replies are turned off, but later ones must still wait.
  else acknowledgements.note(output.position, output.position, 0);
}
