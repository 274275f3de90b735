import { CHANGED, REFUSED } from '../../../kernel/index.ts';
import type { ReplyWriter } from '../../../protocol/reply-writer.ts';

/** For each mark from `start` up to `end`, writes whether it is CHANGED, or `error` if REFUSED. */
export function replyToAdds(
  reply: ReplyWriter,
  marks: Uint8Array,
  start: number,
  end: number,
  error: string | undefined,
): void {
  if (error === undefined) {
    reply.booleans(marks, start, end, CHANGED);
    return;
  }
  for (let item = start; item < end; item++) {
    if (marks[item] === REFUSED) reply.error(error);
    else reply.boolean(marks[item] === CHANGED);
  }
}
