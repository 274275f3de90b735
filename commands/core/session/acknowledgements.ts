import type { ReplyWriter } from '../../../protocol/reply-writer.ts';

const FIELDS = 3;
const KEPT_NUMBERS = 1024;

/**
 * Tracks the unsent replies to writes, so that they can be replaced by errors if the log then
 * fails.
 */
export class Acknowledgements {
  /**
   * Three numbers for each range of adjacent replies: its start and end in the reply buffer, and
   * how many replies it holds. The array is reused, since every write adds to it.
   */
  private ranges: number[] = [];
  private used = 0;

  get isEmpty(): boolean {
    return this.used === 0;
  }

  note(start: number, end: number, replies: number): void {
    const { ranges, used } = this;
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
    const original = Buffer.from(reply.view());
    reply.length = 0;
    let kept = 0;
    for (let at = 0; at < this.used; at += FIELDS) {
      const [start, end, replies] = this.ranges.slice(at, at + FIELDS);
      reply.raw(original, kept, start);
      for (let left = replies; left > 0; left--) reply.error(error);
      kept = end;
    }
    reply.raw(original, kept);
  }

  clear(): void {
    this.used = 0;
    if (this.ranges.length > KEPT_NUMBERS) this.ranges = [];
  }
}
