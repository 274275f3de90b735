// Bloomery's own filters are stored and dumped as a header and their arrays. Each header starts
// with its type name and a version, so RedisBloom cannot mistake it for one of its own headers.

import { UnsupportedError } from '../errors.ts';

const VERSION = 1;
export const PREAMBLE_BYTES = 10;

export function preamble(typeName: string): Buffer {
  return Buffer.from([...Buffer.from(typeName), VERSION]);
}

/** Whether a header is of this type. Throws if it is, but in a version we do not know. */
export function hasPreamble(header: Buffer, typeName: string): boolean {
  if (header.length < PREAMBLE_BYTES || header.toString('latin1', 0, typeName.length) !== typeName)
    return false;
  const version = header[PREAMBLE_BYTES - 1];
  if (version !== VERSION)
    throw new UnsupportedError(`${typeName} version ${version} needs a newer Bloomery`);
  return true;
}
