import { FrameWriter } from './frame-writer.ts';
import type { Request } from './request.ts';

export type Word = string | number | bigint | Uint8Array;

/** Encodes commands, as a client sends them. */
export class CommandWriter extends FrameWriter {
  /** Writes a command of these words and of `more` arguments, which the caller then adds. */
  command(words: readonly Word[], more = 0): void {
    this.array(words.length + more);
    for (const word of words) {
      if (typeof word === 'object') this.bulk(word);
      else this.bulkText(String(word));
    }
  }

  /** Adds a request's arguments from `first` up to `end`. */
  argumentsOf(request: Request, first: number, end: number): void {
    const { bytes } = request;
    if (request.commands === 1 && first > 0) {
      // They lie side by side with their framing, so one copy takes them all.
      this.raw(bytes, request.end(first - 1) + 2, request.end(end - 1) + 2);
      return;
    }
    for (let index = first; index < end; index++) {
      this.bulk(bytes, request.start(index), request.end(index));
    }
  }

  request(request: Request): void {
    this.array(request.count);
    this.argumentsOf(request, 0, 1);
    this.argumentsOf(request, 1, request.count);
  }
}
