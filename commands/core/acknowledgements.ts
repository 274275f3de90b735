import type { ReplyWriter } from '../../protocol/reply-writer.ts';

/** Where the unsent replies to writes lie, so they can be taken back if the log then fails. */
export class Acknowledgements {
  private readonly marks: { start: number; end: number; replies: number }[] = [];

  get isEmpty(): boolean {
    return this.marks.length === 0;
  }

  note(start: number, end: number, replies: number): void {
    const last = this.marks[this.marks.length - 1];
    if (this.marks.length > 0 && last.end === start) {
      last.end = end;
      last.replies += replies;
    } else {
      this.marks.push({ start, end, replies });
    }
  }

  /** Puts an error in the place of each one. */
  revoke(reply: ReplyWriter, error: string): void {
    const original = Buffer.from(reply.view());
    reply.length = 0;
    let kept = 0;
    for (const { start, end, replies } of this.marks) {
      reply.raw(original, kept, start);
      for (let left = replies; left > 0; left--) reply.error(error);
      kept = end;
    }
    reply.raw(original, kept);
  }

  clear(): void {
    this.marks.length = 0;
  }
}
