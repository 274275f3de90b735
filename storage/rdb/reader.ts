import { checkFormat, FormatError } from '../../filters/errors.ts';
import { cappedCount } from '../../filters/headers/counts.ts';
import { MAX_TEXT_BYTES } from '../../protocol/limits.ts';
import { gather, type Source } from '../disk/source.ts';
import { decodeModuleType, Field, type ModuleType } from './format.ts';
import { expandLzf, MAX_LZF_RATIO } from './lzf.ts';

const LENGTH_32 = 0x80;
const LENGTH_64 = 0x81;
const INTEGER_8 = 0xc0;
const INTEGER_32 = 0xc2;
const COMPRESSED = 0xc3;

/** A string whose length is known to be plausible, and whose bytes are yet to be read. */
export interface OpenString {
  readonly length: number;
  readonly pieces: Iterable<Uint8Array>;
}

/** Reads the lengths, strings and module fields that RDB is made of. */
export class RdbReader {
  constructor(
    readonly source: Source,
    /** What is stored already must go on loading, so a client's payload is checked more strictly. */
    readonly isFromClient = false,
  ) {}

  /** Rounded beyond 2^53, which no count can reach: only values that we skip get so large. */
  length(first = this.source.byte()): number {
    if (first < 0x40) return first;
    if (first < 0x80) return ((first & 0x3f) << 8) | this.source.byte();
    if (first === LENGTH_32) return this.source.take(4).readUInt32BE();
    if (first === LENGTH_64) return Number(this.source.take(8).readBigUInt64BE());
    throw new FormatError(`byte ${first} does not start a length`);
  }

  openString(): OpenString {
    const { source } = this;
    const first = source.byte();
    if (first >= INTEGER_8 && first <= INTEGER_32) {
      const size = 1 << (first - INTEGER_8);
      const digits = Buffer.from(String(source.take(size).readIntLE(0, size)));
      return { length: digits.length, pieces: [digits] };
    }
    const storedBytes = first === COMPRESSED ? this.length() : this.length(first);
    source.expect(storedBytes);
    if (first !== COMPRESSED) return { length: storedBytes, pieces: source.pieces(storedBytes) };
    const length = this.length();
    checkFormat(
      length <= storedBytes * MAX_LZF_RATIO,
      'a compressed string claims an impossible length',
    );
    return { length, pieces: expandLzf(source, storedBytes, length) };
  }

  bytes(): Buffer {
    const { length, pieces } = this.openString();
    checkFormat(length <= MAX_TEXT_BYTES, `a key or name passes ${MAX_TEXT_BYTES} bytes`);
    return gather(pieces, length);
  }

  text(): string {
    return this.bytes().toString('latin1');
  }

  moduleType(): ModuleType {
    return decodeModuleType(this.exactLength());
  }

  expectField(tag: number): void {
    const found = this.length();
    if (found !== tag)
      throw new FormatError(`a filter has a field of kind ${found} where ${tag} belongs`);
  }

  unsignedField(): number {
    this.expectField(Field.unsigned);
    const value = this.length();
    checkFormat(Number.isSafeInteger(value), 'a size passes 2^53');
    return value;
  }

  /** A number of items or deletions, which is capped rather than refused. */
  countField(): number {
    return cappedCount(Number(this.exactField()));
  }

  exactField(): bigint {
    this.expectField(Field.unsigned);
    return this.exactLength();
  }

  doubleField(): number {
    this.expectField(Field.double);
    return this.source.take(8).readDoubleLE();
  }

  private exactLength(): bigint {
    const first = this.source.byte();
    return first === LENGTH_64 ? this.source.take(8).readBigUInt64BE() : BigInt(this.length(first));
  }
}
