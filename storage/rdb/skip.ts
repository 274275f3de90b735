import { checkFormat, FormatError, UnsupportedError } from '../../filters/errors.ts';
import type { Steps } from '../../kernel/index.ts';
import type { Dialect } from './dialect.ts';
import { foreignType, type Irregular, type Part } from './foreign-types.ts';
import { Field, Opcode, RedisOpcode, ValkeyOpcode } from './format.ts';
import type { RdbReader } from './reader.ts';

const FIELD_PARTS: Record<number, Part> = {
  [Field.signed]: 'len',
  [Field.unsigned]: 'len',
  [Field.float]: 4,
  [Field.double]: 8,
  [Field.string]: 'str',
};

const SHARED_RECORDS: Record<number, readonly Part[]> = {
  [Opcode.slotInfo]: ['len', 'len', 'len'],
  [Opcode.functionLibrary]: ['str'],
  [Opcode.idleTime]: ['len'],
  [Opcode.frequency]: [1],
  [Opcode.resizeDatabase]: ['len', 'len'],
};

const RECORDS: Record<Dialect['name'], Record<number, readonly Part[]>> = {
  Redis: { ...SHARED_RECORDS, [RedisOpcode.noEviction]: [] },
  Valkey: { ...SHARED_RECORDS, [ValkeyOpcode.slotImport]: ['str', ['len', 'len']] },
};

/** By its tag, an element of an array: a string, an integer, a double, or a short string. */
const ARRAY_ELEMENTS: readonly Part[] = ['str', 8, 8, 'str'];
/** Score lengths from here up stand for NaN and the infinities, and no text follows. */
const SPECIAL_SCORE = 253;
const MAX_TEMPLATES = 1_000_000;
/** A listpack with this many entries or more does not say how many. */
const UNCOUNTED = 0xffff;

/** Skips the records and values that hold no filter. */
export class Skipper {
  /** How many fields each hash template has. The hashes that use one hold only their values. */
  private readonly templateFields = new Map<number, number>();

  constructor(
    private readonly reader: RdbReader,
    private readonly dialect: Dialect,
  ) {}

  /** Returns false, and reads nothing, if the type byte starts a key and its value. */
  *record(type: number): Steps<boolean> {
    const { reader, templateFields } = this;
    const isRedis = this.dialect.name === 'Redis';
    const parts = RECORDS[this.dialect.name][type];
    if (parts) {
      yield* this.parts(parts);
    } else if (type === Opcode.moduleAux) {
      reader.moduleType();
      yield* this.moduleFields();
    } else if (isRedis && type === RedisOpcode.keyMetadata) {
      for (let left = reader.length(); left > 0; left--) {
        reader.source.take(4);
        yield* this.moduleFields();
      }
    } else if (isRedis && type === RedisOpcode.hashTemplate) {
      if (templateFields.size === MAX_TEMPLATES)
        throw new UnsupportedError(`it has over ${MAX_TEMPLATES} hash templates`);
      templateFields.set(reader.length(), yield* this.repeat(reader.length(), ['str']));
    } else {
      return false;
    }
    return true;
  }

  /** Returns the kind of value that it was. */
  *value(type: number): Steps<string> {
    const known = foreignType(this.dialect, type);
    if (!known) throw new UnsupportedError(`unknown value type ${type}`);
    yield* typeof known.layout === 'string'
      ? this.irregular(known.layout)
      : this.parts(known.layout);
    return known.kind;
  }

  /** Returns the length of the strings among them. */
  *moduleFields(): Steps<number> {
    let stringBytes = 0;
    for (let tag = this.reader.length(); tag !== Field.end; tag = this.reader.length()) {
      if (!(tag in FIELD_PARTS)) throw new FormatError(`unknown kind of module field ${tag}`);
      if (tag === Field.string) stringBytes += yield* this.string();
      else yield* this.parts([FIELD_PARTS[tag]]);
    }
    return stringBytes;
  }

  private *string(): Steps<number> {
    const { length, pieces } = this.reader.openString();
    for (const _ of pieces) yield;
    return length;
  }

  private *parts(parts: readonly Part[]): Steps {
    const { reader } = this;
    for (const part of parts) {
      if (part === 'str') {
        yield* this.string();
      } else if (part === 'len') {
        reader.length();
      } else if (part === 'score') {
        const length = reader.source.byte();
        if (length < SPECIAL_SCORE) reader.source.take(length);
      } else if (typeof part === 'number') {
        reader.source.take(part);
      } else {
        yield* this.repeat(reader.length(), part);
      }
    }
  }

  private *repeat(count: number, parts: readonly Part[]): Steps<number> {
    for (let left = count; left > 0; left--) yield* this.parts(parts);
    return count;
  }

  private *irregular(layout: Irregular): Steps {
    if (layout === 'array') {
      yield* this.array();
    } else if (layout === 'template and values') {
      const fields = this.templateFields.get(this.reader.length());
      checkFormat(fields !== undefined, 'a hash uses a template that the file lacks');
      yield* this.repeat(fields, ['str']);
    } else {
      const fields = yield* this.fieldNames();
      yield* this.repeat(layout === 'names and values' ? fields : 1, ['str']);
    }
  }

  private *array(): Steps {
    const { reader } = this;
    const elements = reader.length();
    const hasCursor = reader.length() === 1;
    if (hasCursor) reader.length();
    for (let left = elements; left > 0; left--) {
      reader.length();
      const tag = reader.length();
      checkFormat(tag < ARRAY_ELEMENTS.length, `unknown kind of array element ${tag}`);
      yield* this.parts([ARRAY_ELEMENTS[tag]]);
    }
  }

  /** The names come one by one, or in a listpack. Returns how many there were. */
  private *fieldNames(): Steps<number> {
    const { reader } = this;
    if (reader.length() === 1) return yield* this.repeat(reader.length(), ['str']);
    const listpack = reader.bytes();
    checkFormat(listpack.length > 6, 'a listpack is too short');
    const count = listpack.readUInt16LE(4);
    if (count === UNCOUNTED)
      throw new UnsupportedError(`a hash template has ${UNCOUNTED} fields or more`);
    return count;
  }
}
