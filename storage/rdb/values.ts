import { UnsupportedError } from '../../filters/errors.ts';
import type { Heap, Steps } from '../../kernel/index.ts';
import type { Contents } from '../keyspace/entry.ts';
import { ArrayReader } from './array-reader.ts';
import type { Codec } from './codec.ts';
import { encodeModuleType, Field, MODULE_VALUE, type ModuleType } from './format.ts';
import { nativeCodecs } from './native-codecs.ts';
import type { RdbReader } from './reader.ts';
import { redisBloomCodec, redisCuckooCodec } from './redis-codecs.ts';
import type { Skipper } from './skip.ts';
import type { RdbWriter } from './writer.ts';

const CODECS = new Map(
  ([redisBloomCodec, redisCuckooCodec, ...nativeCodecs] as Codec[]).map((codec) => [
    codec.name,
    { codec, id: encodeModuleType(codec) },
  ]),
);

export const TYPE_NAMES: readonly string[] = [...CODECS.keys()];

/** Writes what follows a MODULE_VALUE byte and its key. */
export function writeFilter(filter: Contents, writer: RdbWriter): void {
  writeTypeAndFields(filter, writer);
  writer.byte(Field.end);
}

export function writeTypeAndFields(filter: Contents, writer: RdbWriter): void {
  const known = CODECS.get(filter.typeName);
  if (!known) throw new Error(`no codec for ${filter.typeName}`);
  writer.length(known.id);
  known.codec.write(filter, writer);
}

/**
 * Reads a value with this type byte. If it is not a filter, skips it and returns the name of its
 * kind. `moduleType` is for a caller that has read that already.
 */
export function* readValue(
  reader: RdbReader,
  skipper: Skipper,
  type: number,
  heap: Heap,
  moduleType = type === MODULE_VALUE ? reader.moduleType() : undefined,
): Steps<Contents | string> {
  if (!moduleType) return yield* skipper.value(type);
  if (!CODECS.has(moduleType.name)) {
    yield* skipper.moduleFields();
    return moduleType.name;
  }
  return yield* readModuleValue(reader, heap, (arrays) => readFields(moduleType, reader, arrays));
}

/** Reads a module value's fields and their end. If that fails, it releases the arrays read so far. */
export function* readModuleValue<Value>(
  reader: RdbReader,
  heap: Heap,
  read: (arrays: ArrayReader) => Steps<Value>,
): Steps<Value> {
  const arrays = new ArrayReader(reader, heap);
  try {
    const value = yield* read(arrays);
    reader.expectField(Field.end);
    return value;
  } catch (error) {
    arrays.releaseAll();
    throw error;
  }
}

export function* readFields(
  type: ModuleType,
  reader: RdbReader,
  arrays: ArrayReader,
): Steps<Contents> {
  const codec = CODECS.get(type.name)?.codec;
  if (!codec) throw new UnsupportedError(`${type.name} is not a filter`);
  requireVersion(type, codec.version);
  return yield* codec.read(reader, arrays);
}

export function requireVersion({ name, version }: ModuleType, known: number): void {
  if (version !== known)
    throw new UnsupportedError(`${name} version ${version} cannot be read, only version ${known}`);
}
