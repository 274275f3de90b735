// The payload of DUMP and RESTORE: a type byte, a value, a 16-bit RDB version and a CRC-64.

import { type Filter, FormatError, releaseFilter, UnsupportedError } from '../../filters/filter.ts';
import { crc64 } from '../../kernel/crc64.ts';
import type { Heap } from '../../kernel/heap.ts';
import { Source } from '../source.ts';
import { runToEnd } from '../steps.ts';
import { MODULE_VALUE, VERSION } from './format.ts';
import { RdbReader } from './reader.ts';
import { readValue, TYPE_NAMES, writeFilter } from './values.ts';
import { RdbWriter } from './writer.ts';

const TRAILER_BYTES = 10;

export function encodePayload(filter: Filter): Buffer {
  const writer = new RdbWriter();
  writer.byte(MODULE_VALUE);
  writeFilter(filter, writer);
  writer.raw(Buffer.alloc(TRAILER_BYTES));
  const payload = writer.take();
  payload.writeUInt16LE(VERSION, payload.length - TRAILER_BYTES);
  payload.writeBigUInt64LE(crc64(payload.subarray(0, -8)), payload.length - 8);
  return payload;
}

export function hasValidChecksum(payload: Buffer): boolean {
  return (
    payload.length >= TRAILER_BYTES &&
    payload.readBigUInt64LE(payload.length - 8) === crc64(payload.subarray(0, -8))
  );
}

export function decodePayload(payload: Buffer, heap: Heap): Filter {
  const source = Source.ofBuffer(payload.subarray(0, -TRAILER_BYTES));
  const value = runToEnd(readValue(new RdbReader(source), source.byte(), heap));
  if (typeof value === 'string')
    throw new UnsupportedError(`the payload holds a ${value}, not a filter`);
  if (source.remainingBytes > 0) {
    releaseFilter(value);
    throw new FormatError('bytes follow the filter');
  }
  return value;
}

export function holdsFilter(payload: Buffer): boolean {
  const reader = new RdbReader(Source.ofBuffer(payload));
  return reader.source.byte() === MODULE_VALUE && TYPE_NAMES.includes(reader.moduleType().name);
}
