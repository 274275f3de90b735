import type { ReplyWriter } from '../../../protocol/reply-writer.ts';

const FIELDS = 3;
const KEPT_NUMBERS = 1024;

/** Where the unsent replies to writes lie, so they can be taken back if the log then fails. */
export class Acknowledgements {
  /** For each stretch of replies: its start, its end, and how many it has. Reused, as every write comes here. */
  private stretches: number[] = [];
  private used = 0;

  get isEmpty(): boolean {
    return this.used === 0;
  }

  note(start: number, end: number, replies: number): void {
    const { stretches, used } = this;
    if (used > 0 && stretches[used - 2] === start) {
      stretches[used - 2] = end;
      stretches[used - 1] += replies;
    } else {
      stretches[used] = start;
      stretches[used + 1] = end;
      stretches[used + 2] = replies;
      this.used += FIELDS;
    }
  }

  /** Puts an error in the place of each one. */
  revoke(reply: ReplyWriter, error: string): void {
    const original = Buffer.from(reply.view());
    reply.length = 0;
    let kept = 0;
    for (let at = 0; at < this.used; at += FIELDS) {
      const [start, end, replies] = this.stretches.slice(at, at + FIELDS);
      reply.raw(original, kept, start);
      for (let left = replies; left > 0; left--) reply.error(error);
      kept = end;
    }
    reply.raw(original, kept);
  }

  clear(): void {
    this.used = 0;
    if (this.stretches.length > KEPT_NUMBERS) this.stretches = [];
  }
}
