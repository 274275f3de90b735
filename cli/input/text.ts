// Cuts text into lines.

import { TextChecker } from './bad-text.ts';
import type { InputFile } from './file.ts';
import { findLineFeeds, LF } from './line-feeds.ts';

const CR = 0x0d;
export const MAX_LINE_BYTES = 16 * 1024 * 1024;
export const LINE_END = /\r\n|\r|\n/g;
const UTF8_MARK = Buffer.from('\ufeff');
/** Old Windows tools end a text file with this. */
export const CONTROL_Z = 0x1a;

/** Whole lines, each ending in LF. */
export interface Lines {
  readonly bytes: Buffer;
  /** The offset of each LF. */
  readonly ends: Int32Array;
  readonly firstLine: number;
  /** The same lines with their own line ends, if those are not all LF. */
  readonly asWritten?: Buffer;
}

/** Lines that end in LF and nothing else, unchecked. */
export async function* rawLines(
  file: InputFile,
  chunks: AsyncIterable<Buffer>,
): AsyncGenerator<Lines> {
  let firstLine = 1;
  const tooLong = (): never => refuseLongLine(file, firstLine);
  for await (const bytes of cutAfter(chunks, (chunk) => chunk.lastIndexOf(LF), tooLong)) {
    const ends = findLineFeeds(bytes);
    yield { bytes, ends, firstLine };
    firstLine += ends.length;
  }
}

/** Lines of checked UTF-8, without byte-order marks. They may have ended in LF, CRLF or CR. */
export async function* textLines(
  file: InputFile,
  chunks: AsyncIterable<Buffer>,
  optionsAllowRaw = false,
): AsyncGenerator<Lines> {
  const checker = new TextChecker(file);
  let firstLine = 1;
  const tooLong = (): never => refuseLongLine(file, firstLine);
  for await (const written of cutAfter(keepingCrlfWhole(chunks), lastLineEnd, tooLong)) {
    let bytes = withLineFeeds(written);
    const asWritten = bytes === written ? undefined : written;
    // --raw would leave a CR in each item.
    checker.check(bytes, firstLine, optionsAllowRaw && asWritten === undefined);
    // Files that were joined have a mark at the start of each part.
    if (bytes.includes(UTF8_MARK)) bytes = Buffer.from(bytes.toString().replace(/^\ufeff+/gm, ''));
    if (bytes.at(-2) === CONTROL_Z)
      bytes = Buffer.concat([bytes.subarray(0, -2), bytes.subarray(-1)]);
    const ends = findLineFeeds(bytes);
    yield { bytes, ends, firstLine, asWritten };
    firstLine += ends.length;
  }
}

export function stringsOf({ bytes }: Lines): string[] {
  return bytes.toString().split('\n').slice(0, -1);
}

/** Moves a CR at the end of a chunk to the next one, which may start with its LF. */
export async function* keepingCrlfWhole(chunks: AsyncIterable<Buffer>): AsyncGenerator<Buffer> {
  let holdsReturn = false;
  for await (const chunk of chunks) {
    const bytes: Buffer = holdsReturn ? Buffer.concat([Buffer.of(CR), chunk]) : chunk;
    holdsReturn = bytes.at(-1) === CR;
    yield holdsReturn ? bytes.subarray(0, -1) : bytes;
  }
  if (holdsReturn) yield Buffer.of(CR);
}

/** Turns each CRLF and CR into LF. */
export function withLineFeeds(bytes: Buffer): Buffer {
  if (!bytes.includes(CR)) return bytes;
  const converted = Buffer.allocUnsafe(bytes.length);
  let length = 0;
  for (let at = 0; at < bytes.length; at++) {
    if (bytes[at] !== LF || bytes[at - 1] !== CR)
      converted[length++] = bytes[at] === CR ? LF : bytes[at];
  }
  return converted.subarray(0, length);
}

function lastLineEnd(chunk: Buffer): number {
  const afterFeed = chunk.lastIndexOf(LF) + 1;
  // Searching backwards is slow, so the search for a CR stops there.
  return afterFeed + chunk.subarray(afterFeed).lastIndexOf(CR);
}

/** Cuts a stream anew, after the last line end of each chunk. The last line gets an LF if it has no end. */
async function* cutAfter(
  chunks: AsyncIterable<Buffer>,
  findLastEnd: (chunk: Buffer) => number,
  tooLong: () => never,
): AsyncGenerator<Buffer> {
  let partial: Buffer[] = [];
  let partialBytes = 0;
  for await (const chunk of chunks) {
    const end = findLastEnd(chunk) + 1;
    if (end > 0) {
      yield Buffer.concat([...partial, chunk.subarray(0, end)]);
      [partial, partialBytes] = [[], 0];
    }
    partial.push(chunk.subarray(end));
    partialBytes += chunk.length - end;
    if (partialBytes > MAX_LINE_BYTES) tooLong();
  }
  if (partialBytes > 0) yield Buffer.concat([...partial, Buffer.of(LF)]);
}

function refuseLongLine(file: InputFile, line: number): never {
  file.refuse(line, `the line is longer than ${MAX_LINE_BYTES} bytes`);
}
