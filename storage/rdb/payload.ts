// The payload of DUMP and RESTORE: a type byte, a value, a 16-bit RDB version and a CRC-64.

import { FormatError, UnsupportedError } from '../../filters/errors.ts';
import { type Filter, releaseFilter } from '../../filters/filter.ts';
import { crc64, type Heap } from '../../kernel/index.ts';
import { Source } from '../disk/source.ts';
import { runToEnd } from '../steps.ts';
import { dialectOfPayload } from './dialect.ts';
import { MODULE_VALUE, RedisOpcode, VERSION } from './format.ts';
import { RdbReader } from './reader.ts';
import { Skipper } from './skip.ts';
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
  const { reader, skipper, type } = openPayload(payload);
  const value = runToEnd(readValue(reader, skipper, type, heap));
  if (typeof value === 'string')
    throw new UnsupportedError(`the payload holds a ${value}, not a filter`);
  if (reader.source.remainingBytes > 0) {
    releaseFilter(value);
    throw new FormatError('bytes follow the filter');
  }
  return value;
}

export function holdsFilter(payload: Buffer): boolean {
  const { reader, type } = openPayload(payload);
  return type === MODULE_VALUE && TYPE_NAMES.includes(reader.moduleType().name);
}

/** Reads up to the value, past any metadata that a module has attached to the key. */
function openPayload(payload: Buffer): { reader: RdbReader; skipper: Skipper; type: number } {
  const source = Source.ofBuffer(payload.subarray(0, -TRAILER_BYTES));
  const first = source.byte();
  const reader = new RdbReader(source);
  const skipper = new Skipper(
    reader,
    dialectOfPayload(payload.readUInt16LE(payload.length - TRAILER_BYTES)),
  );
  const hasMetadata = first === RedisOpcode.keyMetadata && runToEnd(skipper.record(first));
  return { reader, skipper, type: hasMetadata ? source.byte() : first };
}
