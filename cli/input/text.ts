// The one place where bytes become text. An item with a stray byte would be "absent" for ever.

import { isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { Exit, fail } from '../failure.ts';
import { type InputFile, peek } from './bytes.ts';
import { findLineFeeds, LF } from './line-feeds.ts';

const CR = 0x0d;
export const MAX_LINE_BYTES = 16 * 1024 * 1024;
const SNIFFED_BYTES = 64;
const BYTE_ORDER_MARKS = {
  fffe0000: 'utf-32le',
  '0000feff': 'utf-32be',
  fffe: 'utf-16le',
  feff: 'utf-16be',
  efbbbf: 'utf-8',
};
const UTF8_MARK = Buffer.from('\ufeff');
const REPLACEMENT = Buffer.from('\ufffd');
/** Old Windows tools end a text file with this. */
const CONTROL_Z = 0x1a;

/** Whole lines, each ending in LF. */
export interface Lines {
  readonly bytes: Buffer;
  /** The offset of each LF. */
  readonly ends: Int32Array;
  readonly firstLine: number;
}

/** The file as UTF-8 with LF line ends, however it was saved. Lines may be cut between chunks. */
export async function* normalisedChunks(
  file: InputFile,
  given: string | undefined,
): AsyncGenerator<Buffer> {
  if (given !== undefined && !iconv.encodingExists(given))
    fail(Exit.usage, `unknown encoding "${given}": try utf-8, utf-16le or windows-1252`);
  const [head, chunks] = await peek(file.chunks(), SNIFFED_BYTES);
  const encoding = markedEncoding(head) ?? given ?? unmarkedEncoding(head);
  let endedInReturn = false;
  for await (const chunk of /^utf-?8$/i.test(encoding) ? chunks : transcode(chunks, encoding)) {
    if (chunk.length === 0) continue;
    const bytes: Buffer = endedInReturn && chunk[0] === LF ? chunk.subarray(1) : chunk;
    endedInReturn = chunk[chunk.length - 1] === CR;
    yield bytes.includes(CR) ? withLineFeeds(bytes) : bytes;
  }
}

/** The file's lines as checked UTF-8, without byte-order marks. */
export async function* textLines(
  file: InputFile,
  encoding: string | undefined,
): AsyncGenerator<Lines> {
  for await (const lines of wholeLines(file, normalisedChunks(file, encoding))) {
    let { bytes } = lines;
    if (!isClean(bytes)) explain(file, bytes, lines.firstLine);
    // Files that were joined have a mark at the start of each part.
    if (bytes.includes(UTF8_MARK)) bytes = Buffer.from(bytes.toString().replace(/^\ufeff+/gm, ''));
    if (bytes.at(-2) === CONTROL_Z)
      bytes = Buffer.concat([bytes.subarray(0, -2), bytes.subarray(-1)]);
    yield bytes === lines.bytes ? lines : linesOf(bytes, lines.firstLine);
  }
}

/** Cuts a stream of bytes after its line feeds, and gives the last line one if it has none. */
export async function* wholeLines(
  file: InputFile,
  chunks: AsyncIterable<Buffer>,
): AsyncGenerator<Lines> {
  let firstLine = 1;
  let partial: Buffer[] = [];
  let partialBytes = 0;
  for await (const chunk of chunks) {
    const end = chunk.lastIndexOf(LF) + 1;
    if (end > 0) {
      const lines = linesOf(Buffer.concat([...partial, chunk.subarray(0, end)]), firstLine);
      yield lines;
      firstLine += lines.ends.length;
      [partial, partialBytes] = [[], 0];
    }
    partial.push(chunk.subarray(end));
    partialBytes += chunk.length - end;
    if (partialBytes > MAX_LINE_BYTES)
      file.refuse(firstLine, `the line is longer than ${MAX_LINE_BYTES} bytes`);
  }
  if (partialBytes > 0) yield linesOf(Buffer.concat([...partial, Buffer.of(LF)]), firstLine);
}

function linesOf(bytes: Buffer, firstLine: number): Lines {
  return { bytes, ends: findLineFeeds(bytes), firstLine };
}

function markedEncoding(head: Buffer): string | undefined {
  const start = head.toString('hex', 0, 4);
  return Object.entries(BYTE_ORDER_MARKS).find(([mark]) => start.startsWith(mark))?.[1];
}

/** Text in UTF-16 has zeros in every other byte, where text in UTF-8 has none. */
function unmarkedEncoding(head: Buffer): string {
  const [even, odd] = [0, 1].map(
    (parity) =>
      head.subarray(0, SNIFFED_BYTES).filter((byte, at) => byte === 0 && at % 2 === parity).length,
  );
  const isCommon = Math.max(even, odd) > Math.min(head.length, SNIFFED_BYTES) / 4;
  return isCommon && Math.min(even, odd) === 0 ? (odd > 0 ? 'utf-16le' : 'utf-16be') : 'utf-8';
}

async function* transcode(chunks: AsyncIterable<Buffer>, encoding: string): AsyncGenerator<Buffer> {
  const decoder = iconv.getDecoder(encoding as iconv.Encoding);
  let sizeBytes = 0;
  for await (const chunk of chunks) {
    sizeBytes += chunk.length;
    yield Buffer.from(decoder.write(chunk));
  }
  // The decoder drops half a character at the end without a word.
  yield Buffer.from(
    (decoder.end() ?? '') +
      (/^utf-?(16|32)/i.test(encoding) && sizeBytes % 2 !== 0 ? '\ufffd' : ''),
  );
}

function withLineFeeds(bytes: Buffer): Buffer {
  const converted = Buffer.allocUnsafe(bytes.length);
  let length = 0;
  for (let at = 0; at < bytes.length; at++) {
    if (bytes[at] !== LF || bytes[at - 1] !== CR)
      converted[length++] = bytes[at] === CR ? LF : bytes[at];
  }
  return converted.subarray(0, length);
}

function isClean(bytes: Buffer): boolean {
  return isUtf8(bytes) && !bytes.includes(0) && !bytes.includes(REPLACEMENT);
}

function explain(file: InputFile, bytes: Buffer, firstLine: number): never {
  const lines = bytes
    .toString('latin1')
    .split('\n')
    .map((line) => Buffer.from(line, 'latin1'));
  const index = lines.findIndex((line) => !isClean(line));
  const line = lines[index];
  const cause = line.includes(0)
    ? 'it holds a zero byte'
    : isUtf8(line)
      ? 'it holds a character that could not be decoded (U+FFFD)'
      : 'it is not UTF-8';
  file.refuse(
    firstLine + index,
    `${cause}. Name the file's encoding, as in --encoding windows-1252, or take lines as bytes with --raw`,
  );
}
