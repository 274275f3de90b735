// The log's files, as docs/formats.md describes them.

import { checkFormat, UnsupportedError } from '../../filters/errors.ts';
import { crc64, crc64InSteps, type Steps } from '../../kernel/index.ts';

const MAGIC = 'BLOOMAOF';
const VERSION = 1;
export const FILE_HEADER_BYTES = 36;
export const FRAME_HEADER_BYTES = 16;

/** A point in the sequence of all writes. A snapshot records where it was taken. */
export interface LogPoint {
  /** Sixteen hex digits that tell one data set's files from another's. */
  readonly history: string;
  /** The bytes of frames up to here, across all files. */
  readonly position: number;
}

export function logFileName(position: number): string {
  return `appendonly-${String(position).padStart(16, '0')}.aof`;
}

export function isLogFileName(name: string): boolean {
  return /^appendonly-\d{16}\.aof$/.test(name);
}

export function encodeFileHeader({ history, position }: LogPoint): Buffer {
  const header = Buffer.alloc(FILE_HEADER_BYTES);
  header.write(MAGIC);
  header.writeUInt32LE(VERSION, 8);
  header.write(history, 12, 'hex');
  header.writeBigUInt64LE(BigInt(position), 20);
  header.writeBigUInt64LE(crc64(header.subarray(0, 28)), 28);
  return header;
}

export function decodeFileHeader(header: Buffer): LogPoint {
  checkFormat(
    header.toString('latin1', 0, 8) === MAGIC,
    'it does not start as a Bloomery log does',
  );
  checkFormat(
    header.readBigUInt64LE(28) === crc64(header.subarray(0, 28)),
    "the header's checksum does not match",
  );
  const version = header.readUInt32LE(8);
  if (version !== VERSION)
    throw new UnsupportedError(`log version ${version} needs a newer Bloomery`);
  return { history: header.toString('hex', 12, 20), position: Number(header.readBigUInt64LE(20)) };
}

/** Seeded with the frame's position, so that a frame out of place fails too. */
export function frameChecksum(commands: Uint8Array, position: number): bigint {
  return crc64(commands, BigInt(position));
}

export function* frameChecksumInSteps(
  parts: readonly Uint8Array[],
  position: number,
): Steps<bigint> {
  let checksum = BigInt(position);
  for (const part of parts) {
    checksum = yield* crc64InSteps(part, checksum);
    yield;
  }
  return checksum;
}

export function encodeFrameHeader(length: number, checksum: bigint): Buffer {
  const header = Buffer.allocUnsafe(FRAME_HEADER_BYTES);
  header.writeUInt32LE(length, 0);
  // Without this second copy, a damaged length would look like a frame cut short by a crash.
  header.writeUInt32LE(~length >>> 0, 4);
  header.writeBigUInt64LE(checksum, 8);
  return header;
}

export function decodeFrameHeader(header: Buffer): { length: number; checksum: bigint } {
  const length = header.readUInt32LE(0);
  checkFormat(header.readUInt32LE(4) === ~length >>> 0, "a frame's length fails its check");
  return { length, checksum: header.readBigUInt64LE(8) };
}
