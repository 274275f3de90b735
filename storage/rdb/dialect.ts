// Redis and Valkey share RDB up to version 11. Since then they give the same numbers to different things.

import { checkFormat, UnsupportedError } from '../../filters/errors.ts';
import type { Source } from '../disk/source.ts';

export interface Dialect {
  readonly name: 'Redis' | 'Valkey';
  readonly version: number;
}

const NEWEST_VERSIONS = { Redis: 17, Valkey: 81 };
const FIRST_VALKEY_VERSION = 80;
const SIGNATURE_BYTES = 9;

export function readSignature(source: Source): Dialect {
  const signature = source.peek(Math.min(SIGNATURE_BYTES, source.sizeBytes)).toString('latin1');
  if (signature.startsWith('VCS\x01'))
    throw new UnsupportedError(
      'Valkey has compressed the whole file: save it with "rdbcompression yes" or "no"',
    );
  const [, redis, valkey] = /^(?:REDIS(\d{4})|VALKEY(\d{3}))$/.exec(signature) ?? [];
  checkFormat((redis ?? valkey) !== undefined, 'it does not start as an RDB file does');
  source.take(SIGNATURE_BYTES);
  return { name: redis ? 'Redis' : 'Valkey', version: Number(redis ?? valkey) };
}

/** A DUMP payload has a version, but no signature. */
export function dialectOfPayload(version: number): Dialect {
  return { name: version >= FIRST_VALKEY_VERSION ? 'Valkey' : 'Redis', version };
}

/** For a version that we do not know: why its file may be valid though we cannot read it. */
export function describeIfNewer({ name, version }: Dialect): string | undefined {
  const newest = NEWEST_VERSIONS[name];
  return version > newest
    ? `it has ${name}'s RDB version ${version}, and this Bloomery knows only those up to ${newest}`
    : undefined;
}
