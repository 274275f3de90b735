import { checkFormat } from '../errors.ts';
import { cappedCount } from './counts.ts';

/** The fields of a little-endian record with no padding, in order. */
export type Fields<Name extends string> = Readonly<Record<Name, keyof typeof CODECS>>;

interface Codec {
  readonly sizeBytes: number;
  read(bytes: Buffer, at: number): number;
  write(bytes: Buffer, value: number, at: number): unknown;
}

function unsigned(sizeBytes: number): Codec {
  return {
    sizeBytes,
    read: (bytes, at) => bytes.readUIntLE(at, sizeBytes),
    write: (bytes, value, at) => bytes.writeUIntLE(value, at, sizeBytes),
  };
}

function writeU64(bytes: Buffer, value: number, at: number): void {
  bytes.writeBigUInt64LE(BigInt(value), at);
}

const CODECS = {
  u8: unsigned(1),
  u16: unsigned(2),
  u32: unsigned(4),
  u64: {
    sizeBytes: 8,
    read: (bytes, at) => {
      const value = Number(bytes.readBigUInt64LE(at));
      checkFormat(Number.isSafeInteger(value), 'a size passes 2^53');
      return value;
    },
    write: writeU64,
  },
  /** A u64 that no probe depends on. A value above 2^53 is capped rather than refused. */
  count: {
    sizeBytes: 8,
    read: (bytes, at) => cappedCount(Number(bytes.readBigUInt64LE(at))),
    write: writeU64,
  },
  f64: {
    sizeBytes: 8,
    read: (bytes, at) => bytes.readDoubleLE(at),
    write: (bytes, value, at) => bytes.writeDoubleLE(value, at),
  },
} satisfies Record<string, Codec>;

/** Packs and unpacks one kind of record, so that its layout is stated once. */
export class Packed<Name extends string> {
  readonly sizeBytes: number;
  private readonly fields: [Name, Codec][];

  constructor(fields: Fields<Name>) {
    this.fields = (Object.keys(fields) as Name[]).map((name) => [name, CODECS[fields[name]]]);
    this.sizeBytes = this.fields.reduce((sum, [, codec]) => sum + codec.sizeBytes, 0);
  }

  /**
   * A field comes from `more` if that has it. To spread the two into one object would make V8
   * create a hidden class each time.
   */
  pack<More extends Name = never>(
    record: Readonly<Record<Exclude<Name, More>, number>>,
    more?: Readonly<Record<More, number>>,
  ): Buffer {
    const bytes = Buffer.allocUnsafe(this.sizeBytes);
    let at = 0;
    for (const [name, codec] of this.fields) {
      codec.write(bytes, more?.[name as More] ?? record[name as Exclude<Name, More>], at);
      at += codec.sizeBytes;
    }
    return bytes;
  }

  unpack(bytes: Buffer, start = 0): Record<Name, number> {
    checkFormat(start + this.sizeBytes <= bytes.length, 'the header is too short');
    const record = {} as Record<Name, number>;
    let at = start;
    for (const [name, codec] of this.fields) {
      record[name] = codec.read(bytes, at);
      at += codec.sizeBytes;
    }
    return record;
  }

  /** A 64-bit field of the record at `start`, neither rounded nor capped. */
  exactField(name: Name, bytes: Buffer, start = 0): bigint {
    const earlier = this.fields.slice(
      0,
      this.fields.findIndex(([other]) => other === name),
    );
    return bytes.readBigUInt64LE(earlier.reduce((at, [, codec]) => at + codec.sizeBytes, start));
  }

  /** Unpacks the `count` records that fill `bytes` from `start` to the end. */
  unpackAll(bytes: Buffer, start: number, count: number): Record<Name, number>[] {
    checkFormat(
      bytes.length === start + count * this.sizeBytes,
      'the header does not match its layers',
    );
    return Array.from({ length: count }, (_, index) =>
      this.unpack(bytes, start + index * this.sizeBytes),
    );
  }
}
