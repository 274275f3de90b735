import { FrameWriter } from './frame-writer.ts';
import type { Request } from './request.ts';

const CRLF = 0x0d0a;
/** "$", ten digits, and two line ends. */
const MOST_FRAMING_BYTES = 15;

export type Argument = string | number | bigint | Uint8Array;

/** Encodes commands, as a client sends them. */
export class CommandWriter extends FrameWriter {
  /** Writes a command that starts with `args`. The caller must then add `more` arguments. */
  command(args: readonly Argument[], more = 0): void {
    this.array(args.length + more);
    for (const argument of args) {
      if (typeof argument === 'object') this.bulk(argument);
      else this.bulkText(String(argument));
    }
  }

  /** Adds `count` arguments from the ranges of `source` in `bounds`, four bytes at a time. */
  bulks(source: Uint8Array, bounds: Int32Array, count: number): void {
    // Reserve space for all of them first, so that the buffer under `target` is never replaced.
    this.length = this.claim(source.length + count * MOST_FRAMING_BYTES);
    const { bytes } = this;
    const dataView = new DataView(source.buffer, source.byteOffset, source.length);
    const target = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    for (let index = 0; index < count; index++) {
      let from = bounds[2 * index];
      const end = bounds[2 * index + 1];
      this.numberLine('$', end - from);
      let at = this.length;
      for (; from + 4 <= end; from += 4, at += 4)
        target.setInt32(at, dataView.getInt32(from, true), true);
      while (from < end) bytes[at++] = source[from++];
      target.setUint16(at, CRLF);
      this.length = at + 2;
    }
  }

  /** Adds a request's arguments from `first` up to `end`. */
  argumentsOf(request: Request, first: number, end: number): void {
    const { bytes } = request;
    if (request.calls === 1 && first > 0) {
      // The arguments are contiguous and already framed, so one copy takes them all.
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

export function encodeCommand(args: readonly Argument[]): Buffer {
  const writer = new CommandWriter();
  writer.command(args);
  return writer.view();
}
