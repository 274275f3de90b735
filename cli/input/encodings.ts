// The one place where a file's encoding is found and undone.

import { isAscii, isUtf8 } from 'node:buffer';
import type { Encoding } from 'iconv-lite';
import { Exit, fail } from '../shell/failure.ts';
import type { InputFile } from './file.ts';
import { peek } from './streams.ts';

const SNIFFED_BYTES = 64;
export const UTF8 = /^utf-?8$/i;
/** These can hold a U+FFFD of the file's own. From any other, it stands for bytes with no meaning. */
const UNICODE = /^(utf|ucs|cesu|unicode|gb-?18030)/i;
/** Half of a surrogate pair, which is no character in any encoding. */
const UNDECODED = '\ud800';
const NEVER_IN_UTF8 = Buffer.of(0xff);
const SAMPLED_RUNS = 200;
const BYTE_ORDER_MARKS = {
  fffe0000: 'utf-32le',
  '0000feff': 'utf-32be',
  fffe: 'utf-16le',
  feff: 'utf-16be',
  efbbbf: 'utf-8',
};

/** A file's chunks in UTF-8, which has yet to be checked. */
export async function* asUtf8(
  file: InputFile,
  stored: AsyncGenerator<Buffer>,
  given: string | undefined,
): AsyncGenerator<Buffer> {
  if (given !== undefined && !(await loadIconv()).encodingExists(given))
    fail(Exit.usage, `unknown encoding "${given}": try utf-8, utf-16le or windows-1252`);
  const [head, chunks] = await peek(stored, SNIFFED_BYTES);
  const marked = markedEncoding(head);
  const encoding = marked ?? given ?? unmarkedEncoding(head);
  file.encoding = { name: encoding, isMarked: marked !== undefined };
  if (UTF8.test(encoding)) return yield* chunks;
  file.understood.add(encoding);
  yield* transcode(file, chunks, encoding);
}

/** Whether much of what is not ASCII is UTF-8. A little of any encoding is so by chance. */
export function hasUtf8(bytes: Buffer): boolean {
  if (isAscii(bytes)) return false;
  const runs = bytes
    .toString('latin1')
    .split(/[^\x80-\xff]+/, SAMPLED_RUNS)
    .filter(Boolean);
  return runs.filter((run) => isUtf8(Buffer.from(run, 'latin1'))).length >= runs.length / 4;
}

const loadIconv = async () =>
  Object.assign((await import('iconv-lite')).default, { defaultCharUnicode: UNDECODED });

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

/** What cannot be decoded becomes a byte that is not UTF-8, so that its line is refused. */
async function* transcode(
  file: InputFile,
  chunks: AsyncIterable<Buffer>,
  encoding: string,
): AsyncGenerator<Buffer> {
  const isUnicode = UNICODE.test(encoding);
  const encode = (text: string): Buffer => {
    const at = text.search(isUnicode ? /\p{Cs}/u : /[\p{Cs}\ufffd]/u);
    if (at < 0) return Buffer.from(text);
    return Buffer.concat([
      Buffer.from(text.slice(0, at)),
      NEVER_IN_UTF8,
      Buffer.from(text.slice(at + 1)),
    ]);
  };
  const decoder = (await loadIconv()).getDecoder(encoding as Encoding);
  let sizeBytes = 0;
  let held = '';
  for await (const chunk of chunks) {
    sizeBytes += chunk.length;
    if (!isUnicode && !file.warnings.has('utf-8') && hasUtf8(chunk))
      file.warnings.add(
        'utf-8',
        `${file.name} seems to hold UTF-8, which is garbled when read as ${encoding}. If so, leave out --encoding, and convert any other lines to UTF-8`,
      );
    const text = held + decoder.write(chunk);
    // Some decoders stop between the halves of a surrogate pair, and half of one has no UTF-8.
    held = /^[\ud800-\udbff]$/.test(text.slice(-1)) ? text.slice(-1) : '';
    yield encode(text.slice(0, text.length - held.length));
  }
  // The decoder silently drops half a character at the end.
  const unitBytes = Number(/^utf-?(16|32)/i.exec(encoding)?.[1] ?? 8) / 8;
  yield encode(held + (decoder.end() ?? '') + (sizeBytes % unitBytes === 0 ? '' : UNDECODED));
}
