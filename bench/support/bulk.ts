// Large filters, many keys, and commands too large for a client library.

import net from 'node:net';
import { MAX_CHUNK_BYTES } from '../../filters/chunks/chunks.ts';
import { type Argument, encodeCommand } from '../../protocol/command-writer.ts';
import { drive } from './load.ts';
import type { Target } from './targets.ts';
import { ItemTraffic } from './traffic.ts';

const END = 'the end of the reply';

/** Sends an encoded command, and reads its reply without keeping it. Throws if that is an error. */
export async function sendEncoded({ host, port }: Target, command: Buffer): Promise<void> {
  const socket = net.connect(port, host);
  socket.write(command);
  socket.write(encodeCommand(['ECHO', END]));
  let tail = '';
  for await (const chunk of socket as AsyncIterable<Buffer>) {
    if (tail === '' && chunk[0] === '-'.charCodeAt(0))
      throw new Error(chunk.toString('latin1', 0, 200));
    tail = (tail + chunk.toString('latin1', Math.max(0, chunk.length - 64))).slice(-64);
    if (tail.endsWith(`${END}\r\n`)) return;
  }
  throw new Error('the server closed the connection');
}

export function encodeLine(line: string, ...more: Argument[]): Buffer {
  return encodeCommand([...line.split(' '), ...more]);
}

/** Writes a pattern over a filter's arrays, so that the system has supplied every page. */
export async function writePattern(
  server: Target,
  loadchunk: string,
  lengths: readonly number[],
  pattern: readonly number[],
): Promise<void> {
  const chunk = Buffer.alloc(MAX_CHUNK_BYTES, Buffer.from(pattern));
  let cursor = 1;
  for (const length of lengths) {
    for (let offset = 0; offset < length; offset += chunk.length) {
      const data = chunk.subarray(0, length - offset);
      cursor += data.length;
      await server.call(loadchunk, cursor, data);
    }
  }
}

/** A Bloom filter of about this size, with a quarter of its bits set. */
export async function createFullBloom(
  server: Target,
  key: string,
  sizeBytes: number,
): Promise<void> {
  await server.call(`BF.RESERVE ${key} 0.01`, Math.round((sizeBytes * 8) / 11.03));
  const arrayBytes = Number(await server.call(`BF.INFO ${key} SIZE`)) - 96;
  await writePattern(server, `BF.LOADCHUNK ${key}`, [arrayBytes], [0x11]);
}

export async function createDefaultFilters(server: Target, count: number): Promise<void> {
  const args = (index: number): string[] => ['BF.ADD', `filter:${String(index).padStart(7, '0')}`];
  const traffic = new ItemTraffic({
    args,
    itemsPerCommand: 1,
    pipeline: 1000,
    items: count,
    itemAt: () => 0,
  });
  await drive(server, traffic, { connections: 1 });
}
