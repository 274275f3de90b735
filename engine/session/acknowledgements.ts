import { type ReplyPart, type ReplyWriter, releaseParts } from '../../protocol/reply-writer.ts';
import type { Session } from './session.ts';

const FIELDS = 3;
const KEPT_NUMBERS = 1024;

/**
 * Tracks the unsent replies to writes, so that they can be replaced by errors if the log then
 * fails.
 */
export class Acknowledgements {
  /**
   * Three numbers for each range of adjacent replies: its start and end position, and
   * how many replies it holds. The array is reused, since every write adds to it.
   */
  private ranges: number[] = [];
  private used = 0;
  /** Whether the link has begun to wait for whatever must have these writes first. */
  areAwaited = false;
  /** The error to send in their place, if that wait has failed. */
  failure: string | undefined = undefined;

  get isEmpty(): boolean {
    return this.used === 0;
  }

  note(start: number, end: number, replies: number): void {
    const { ranges, used } = this;
    this.areAwaited = false;
    if (used > 0 && ranges[used - 2] === start) {
      ranges[used - 2] = end;
      ranges[used - 1] += replies;
    } else {
      ranges[used] = start;
      ranges[used + 1] = end;
      ranges[used + 2] = replies;
      this.used += FIELDS;
    }
  }

  /** Replaces each tracked reply with `error`. */
  revoke(reply: ReplyWriter, error: string): void {
    const parts = reply.takeParts().reverse();
    let position = 0;
    /** A reply may end inside a buffer, but never inside a deferred part. */
    const takeUpTo = (end: number): ReplyPart[] => {
      const taken: ReplyPart[] = [];
      while (position < end && parts.length > 0) {
        let part = parts.pop() as ReplyPart;
        if (Buffer.isBuffer(part) && position + part.length > end) {
          parts.push(part.subarray(end - position));
          part = part.subarray(0, end - position);
        }
        position += part.length;
        taken.push(part);
      }
      return taken;
    };
    for (let at = 0; at < this.used; at += FIELDS) {
      const [start, end, replies] = this.ranges.slice(at, at + FIELDS);
      for (const part of takeUpTo(start)) reply.attach(part);
      releaseParts(takeUpTo(end));
      for (let left = replies; left > 0; left--) reply.error(error);
    }
    for (const part of parts.reverse()) reply.attach(part);
  }

  clear(): void {
    this.used = 0;
    this.failure = undefined;
    if (this.ranges.length > KEPT_NUMBERS) this.ranges = [];
  }
}

/** A write is acknowledged only once the log, every holder of a lease and every in-sync replica has it. */
export function awaitWrites(session: Session): void {
  const { leases, persistence, cluster } = session.host;
  session.acknowledgements.areAwaited = true;
  if (persistence?.queue.isEmpty === false) persistence.queue.afterWriting(session.link.wait());
  if (leases.isActive) leases.holdReplies(session);
  cluster?.holdReplies(session);
}

/** Call just before the replies leave. If that wait has failed, those to writes become errors. */
export function confirmWrites({ acknowledgements, host, output }: Session): void {
  if (acknowledgements.isEmpty) return;
  const refusal = host.persistence?.logRefusal ?? acknowledgements.failure;
  if (refusal) acknowledgements.revoke(output, refusal);
  acknowledgements.clear();
}
