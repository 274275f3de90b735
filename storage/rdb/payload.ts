// The payload of DUMP and RESTORE: a type byte, a value, a 16-bit RDB version and a CRC-64.

import type { ArrayRange } from '../../filters/chunks/chunks.ts';
import { FormatError, UnsupportedError } from '../../filters/errors.ts';
import type { Filter } from '../../filters/filter.ts';
import {
  type ByteArray,
  crc64,
  crc64InSteps,
  type Heap,
  inRanges,
  runToEnd,
  type Steps,
} from '../../kernel/index.ts';
import { Source } from '../disk/source.ts';
import type { Encoding } from '../frozen/frozen-reply.ts';
import type { Contents } from '../keyspace/entry.ts';
import { releaseContents } from '../keyspace/rebuild.ts';
import { dialectOfPayload } from './dialect.ts';
import { MODULE_VALUE, RedisOpcode, VERSION } from './format.ts';
import { RdbReader } from './reader.ts';
import { Skipper } from './skip.ts';
import { readValue, TYPE_NAMES, writeFilter } from './values.ts';
import { RdbWriter } from './writer.ts';

const CHECKSUM_BYTES = 8;
const TRAILER_BYTES = 2 + CHECKSUM_BYTES;

/** Leaves the arrays where they are. */
class ContentsWriter extends RdbWriter {
  readonly contents: (Buffer | ArrayRange)[] = [];

  protected override arrayBytes(array: ByteArray): void {
    this.contents.push(this.take(), { array, at: 0, length: array.length });
  }
}

/** All of a payload but its checksum. */
export function payloadContents(filter: Filter): (Buffer | ArrayRange)[] {
  const writer = new ContentsWriter();
  writer.byte(MODULE_VALUE);
  writeFilter(filter, writer);
  writer.raw(Uint8Array.of(VERSION, VERSION >> 8));
  return [...writer.contents, writer.take()];
}

export const WITH_CHECKSUM: Encoding = {
  encodedLength: (length) => length + CHECKSUM_BYTES,
  *encode(pieces) {
    const checksum = Buffer.alloc(CHECKSUM_BYTES);
    for (const piece of pieces) {
      checksum.writeBigUInt64LE(crc64(piece, checksum.readBigUInt64LE()));
      yield piece;
    }
    yield checksum;
  },
};

export function* encodePayload(filter: Filter): Steps<Buffer> {
  const contents = payloadContents(filter);
  const length = contents.reduce((sum, part) => sum + part.length, 0);
  const payload = Buffer.allocUnsafe(length + CHECKSUM_BYTES);
  let at = 0;
  for (const part of contents) {
    const target = payload.subarray(at, at + part.length);
    at += part.length;
    if (Buffer.isBuffer(part)) target.set(part);
    else
      yield* inRanges(part.length, (start, end) =>
        part.array.read(start, target.subarray(start, end)),
      );
  }
  payload.writeBigUInt64LE(yield* crc64InSteps(payload.subarray(0, length)), length);
  return payload;
}

export function* hasValidChecksum(payload: Buffer): Steps<boolean> {
  if (payload.length < TRAILER_BYTES) return false;
  const checksum = yield* crc64InSteps(payload.subarray(0, -CHECKSUM_BYTES));
  return checksum === payload.readBigUInt64LE(payload.length - CHECKSUM_BYTES);
}

export function* decodePayload(payload: Buffer, heap: Heap, isFromClient = false): Steps<Contents> {
  const { reader, skipper, type } = openPayload(payload, isFromClient);
  const value = yield* readValue(reader, skipper, type, heap);
  if (typeof value === 'string')
    throw new UnsupportedError(`the payload holds a ${value}, not a filter`);
  if (reader.source.remainingBytes > 0) {
    releaseContents(value);
    throw new FormatError('bytes follow the filter');
  }
  return value;
}

/** About what the arrays of a payload's filter will count against the limit. Throws FormatError. */
export function payloadArrayBytes(payload: Buffer): number {
  const { reader, skipper, type } = openPayload(payload);
  if (type !== MODULE_VALUE) return 0;
  reader.moduleType();
  return runToEnd(skipper.moduleFields());
}

export function holdsFilter(payload: Buffer): boolean {
  const { reader, type } = openPayload(payload);
  return type === MODULE_VALUE && TYPE_NAMES.includes(reader.moduleType().name);
}

/** Reads up to the value, past any metadata that a module has attached to the key. */
function openPayload(
  payload: Buffer,
  isFromClient = false,
): { reader: RdbReader; skipper: Skipper; type: number } {
  const source = Source.ofBuffer(payload.subarray(0, -TRAILER_BYTES));
  const first = source.byte();
  const reader = new RdbReader(source, isFromClient);
  const skipper = new Skipper(
    reader,
    dialectOfPayload(payload.readUInt16LE(payload.length - TRAILER_BYTES)),
  );
  const hasMetadata = first === RedisOpcode.keyMetadata && runToEnd(skipper.record(first));
  return { reader, skipper, type: hasMetadata ? source.byte() : first };
}
