import { UnsupportedError } from '../../filters/errors.ts';
import type { Filter } from '../../filters/filter.ts';
import type { Heap } from '../../kernel/index.ts';
import type { Steps } from '../steps.ts';
import { ArrayReader } from './array-reader.ts';
import type { Codec } from './codec.ts';
import { encodeModuleType, Field, MODULE_VALUE } from './format.ts';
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
export function writeFilter(filter: Filter, writer: RdbWriter): void {
  const known = CODECS.get(filter.typeName);
  if (!known) throw new Error(`no codec for ${filter.typeName}`);
  writer.length(known.id);
  known.codec.write(filter, writer);
  writer.byte(Field.end);
}

/**
 * Reads a value with this type byte. If it is not a filter, skips it and returns the name of its
 * kind.
 */
export function* readValue(
  reader: RdbReader,
  skipper: Skipper,
  type: number,
  heap: Heap,
): Steps<Filter | string> {
  if (type !== MODULE_VALUE) return yield* skipper.value(type);
  const { name, version } = reader.moduleType();
  const codec = CODECS.get(name)?.codec;
  if (!codec) {
    yield* skipper.moduleFields();
    return name;
  }
  if (version !== codec.version) {
    throw new UnsupportedError(
      `${name} version ${version} cannot be read, only version ${codec.version}`,
    );
  }
  const arrays = new ArrayReader(reader, heap);
  try {
    const filter = yield* codec.read(reader, arrays);
    reader.expectField(Field.end);
    return filter;
  } catch (error) {
    arrays.releaseAll();
    throw error;
  }
}
