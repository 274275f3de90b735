import fs from 'node:fs';
import { checkFormat, FormatError, UnsupportedError } from '../../filters/errors.ts';
import type { MissingRanges } from '../../filters/missing.ts';
import { isHead } from '../../filters/parts/head.ts';
import { type Heap, OutOfMemoryError, type Steps } from '../../kernel/index.ts';
import { Source } from '../disk/source.ts';
import { StorageError } from '../errors.ts';
import type { Database } from '../keyspace/database.ts';
import type { Contents } from '../keyspace/entry.ts';
import type { Rebuild } from '../keyspace/rebuild.ts';
import { releaseContents } from '../keyspace/rebuild.ts';
import { type Dialect, describeIfNewer, readSignature } from './dialect.ts';
import { FIRST_VERSION_WITH_CHECKSUM, MODULE_VALUE, Opcode } from './format.ts';
import { decodeMissing, MISSING_AUX, SOURCE_AUX } from './missing-aux.ts';
import { RdbReader } from './reader.ts';
import { REBUILD_TYPE, readRebuild } from './rebuild-codec.ts';
import { Skipper } from './skip.ts';
import { readValue } from './values.ts';

/**
 * Limits the aux fields and the kinds of skipped key that a summary keeps, so a file cannot exhaust
 * memory.
 */
const MAX_NOTES = 256;

export interface LoadedKey {
  readonly database: number;
  readonly key: string;
  readonly contents: Contents;
  readonly expiresAtMs: bigint | undefined;
  readonly rebuild: Rebuild | undefined;
  readonly source: string | undefined;
}

export function storeKey(
  database: Database,
  { key, contents, expiresAtMs, rebuild, source }: LoadedKey,
): void {
  const entry = database.set(key, contents, expiresAtMs, rebuild);
  if (source) entry.source?.decode(source);
}

/** Frees a key that is not going to be stored. */
export function releaseKey({ contents, rebuild }: LoadedKey): void {
  releaseContents(contents, rebuild);
}

/** What a file held besides its filters. */
export class RdbSummary {
  filters = 0;
  sizeBytes = 0;
  checksum = 0n;
  functionLibraries = 0;
  readonly aux = new Map<string, string>();
  /** How many keys of each other kind were skipped. */
  readonly skipped = new Map<string, number>();

  get skippedKeys(): number {
    return [...this.skipped.values()].reduce((sum, count) => sum + count, 0);
  }

  /** Describes what was skipped, for a message; empty if nothing was. */
  describeSkipped(): string {
    const kinds = [...this.skipped].map(([kind, count]) => `${count} ${kind}`).join(', ');
    const keys = this.skippedKeys;
    const libraries = this.functionLibraries;
    return [
      keys > 0 &&
        `${keys} ${keys === 1 ? 'key of another type' : 'keys of other types'} (${kinds})`,
      libraries > 0 && `${libraries} function ${libraries === 1 ? 'library' : 'libraries'}`,
    ]
      .filter(Boolean)
      .join(' and ');
  }
}

/** Streams an RDB file's filters to `accept`. They can be trusted only once this has returned. */
export function* loadRdb(
  path: string,
  heap: Heap,
  accept: (loaded: LoadedKey) => void,
): Steps<RdbSummary> {
  const fd = fs.openSync(path, 'r');
  const source = Source.ofFile(fd, { isSummed: true });
  let dialect: Dialect | undefined;
  try {
    const summary = new RdbSummary();
    dialect = readSignature(source);
    const reader = new RdbReader(source);
    yield* readRecords(reader, new Skipper(reader, dialect), heap, accept, summary);
    summary.checksum = source.checksum;
    summary.sizeBytes = source.sizeBytes;
    if (dialect.version >= FIRST_VERSION_WITH_CHECKSUM) {
      const stored = source.take(8).readBigUInt64LE();
      checkFormat(stored === 0n || stored === summary.checksum, 'the checksum does not match');
    }
    checkFormat(source.remainingBytes === 0, 'bytes follow the end of the snapshot');
    return summary;
  } catch (error) {
    if (!(error instanceof FormatError || error instanceof OutOfMemoryError)) throw error;
    const newer = dialect && error instanceof FormatError && describeIfNewer(dialect);
    const isDamage = error instanceof FormatError && !(error instanceof UnsupportedError) && !newer;
    const verdict = isDamage ? 'is damaged' : 'cannot be loaded';
    const cause = newer ? `${newer} (${error.message})` : error.message;
    throw new StorageError(`${path} ${verdict} at offset ${source.offset}: ${cause}`);
  } finally {
    fs.closeSync(fd);
  }
}

function* readRecords(
  reader: RdbReader,
  skipper: Skipper,
  heap: Heap,
  accept: (loaded: LoadedKey) => void,
  summary: RdbSummary,
): Steps {
  const { source } = reader;
  let database = 0;
  // These three come before the key that they describe.
  let expiresAtMs: bigint | undefined;
  let missing: MissingRanges | undefined;
  let followed: string | undefined;
  for (let type = source.byte(); type !== Opcode.end; type = source.byte()) {
    if (type === Opcode.selectDatabase) {
      database = reader.length();
    } else if (type === Opcode.expiryMs) {
      expiresAtMs = source.take(8).readBigInt64LE();
    } else if (type === Opcode.expirySeconds) {
      expiresAtMs = BigInt(source.take(4).readUInt32LE()) * 1000n;
    } else if (type === Opcode.aux) {
      const [name, value] = [reader.text(), reader.text()];
      if (name === MISSING_AUX) missing = decodeMissing(value);
      else if (name === SOURCE_AUX) followed = value;
      else if (summary.aux.size < MAX_NOTES) summary.aux.set(name, value);
    } else if (yield* skipper.record(type)) {
      if (type === Opcode.functionLibrary) summary.functionLibraries++;
    } else {
      const key = reader.text();
      const moduleType = type === MODULE_VALUE ? reader.moduleType() : undefined;
      const { filter: value, rebuild } =
        moduleType?.name === REBUILD_TYPE.name
          ? yield* readRebuild(moduleType, reader, heap)
          : {
              filter: yield* readValue(reader, skipper, type, heap, moduleType),
              rebuild: undefined,
            };
      if (typeof value === 'string') {
        const kind = summary.skipped.size < MAX_NOTES ? value : 'other';
        summary.skipped.set(kind, (summary.skipped.get(kind) ?? 0) + 1);
      } else {
        if (!isHead(value)) value.missing = missing;
        accept({ database, key, contents: value, expiresAtMs, rebuild, source: followed });
        summary.filters++;
      }
      expiresAtMs = undefined;
      missing = undefined;
      followed = undefined;
    }
  }
}
