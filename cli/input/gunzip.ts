// A gzip file may have many members, with zeros between them. Node's gunzip takes the first such
// zero for the end of the file, so a new one starts after the zeros.

import { createGunzip, type Gunzip } from 'node:zlib';

export const isGzip = (head: Buffer): boolean => head.toString('hex', 0, 3) === '1f8b08';

export async function* gunzip(
  chunks: AsyncIterator<Buffer>,
  chunkSize: number,
): AsyncGenerator<Buffer> {
  let start = await skipZeros(Buffer.alloc(0), chunks);
  while (start) {
    const inflater = createGunzip({ chunkSize });
    const unused = feed(inflater, start, chunks).catch((error) => void inflater.destroy(error));
    yield* inflater;
    start = await skipZeros(await unused, chunks);
  }
}

/** Writes chunks until they end, or until the inflater leaves part of one. Returns that part. */
async function feed(
  inflater: Gunzip,
  first: Buffer,
  chunks: AsyncIterator<Buffer>,
): Promise<Buffer | undefined> {
  let fedBytes = 0;
  for (let chunk: Buffer | undefined = first; chunk; chunk = (await chunks.next()).value) {
    await new Promise((written) => inflater.write(chunk, written));
    fedBytes += chunk.length;
    if (inflater.bytesWritten < fedBytes) return chunk.subarray(inflater.bytesWritten - fedBytes);
  }
  inflater.end();
  return undefined;
}

/** Returns the first chunk that has another byte than zero, from that byte on. */
async function skipZeros(
  first: Buffer | undefined,
  chunks: AsyncIterator<Buffer>,
): Promise<Buffer | undefined> {
  for (let chunk = first; chunk; chunk = (await chunks.next()).value) {
    const at = chunk.findIndex((byte) => byte !== 0);
    if (at >= 0) return chunk.subarray(at);
  }
  return undefined;
}
