// The one place where a file's encoding is found and undone.

import type { Encoding } from 'iconv-lite';
import { Exit, fail } from '../failure.ts';
import type { InputFile } from './file.ts';
import { peek } from './streams.ts';

const SNIFFED_BYTES = 64;
const UTF8 = /^utf-?8$/i;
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
  const encoding = markedEncoding(head) ?? given ?? unmarkedEncoding(head);
  if (UTF8.test(encoding)) return yield* chunks;
  file.understood.add(encoding);
  yield* transcode(chunks, encoding);
}

const loadIconv = async () => (await import('iconv-lite')).default;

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
  const decoder = (await loadIconv()).getDecoder(encoding as Encoding);
  let sizeBytes = 0;
  let held = '';
  for await (const chunk of chunks) {
    sizeBytes += chunk.length;
    const text = held + decoder.write(chunk);
    // Some decoders stop between the halves of a surrogate pair, and half of one has no UTF-8.
    held = /^[\ud800-\udbff]$/.test(text.slice(-1)) ? text.slice(-1) : '';
    yield Buffer.from(text.slice(0, text.length - held.length));
  }
  // The decoder silently drops half a character at the end.
  const unitBytes = Number(/^utf-?(16|32)/i.exec(encoding)?.[1] ?? 8) / 8;
  yield Buffer.from(held + (decoder.end() ?? '') + (sizeBytes % unitBytes === 0 ? '' : '\ufffd'));
}
