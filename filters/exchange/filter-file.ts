// One filter as a file: a header, its chunks, and a checksum. docs/formats.md has the details.

import { crc64 } from '../../kernel/index.ts';
import { type Chunk, HEADER_CURSOR, MAX_CHUNK_BYTES } from '../chunks/chunks.ts';
import { checkFormat, UnsupportedError } from '../errors.ts';
import { FAMILIES, type FamilyTraits } from '../families.ts';
import { Packed } from '../headers/packed.ts';

const MAGIC = 'BLOOMERY';
const VERSION = 1;
const START_BYTES = MAGIC.length + 2;
const RECORD = new Packed({ cursor: 'u64', length: 'u32' });
const CHECKSUM_BYTES = 8;

/** Gives the bytes of a file, piece by piece. */
export class FilterFileEncoder {
  private crc = 0n;

  start(family: FamilyTraits): Uint8Array[] {
    return this.summed(Buffer.from([...Buffer.from(MAGIC), VERSION, FAMILIES.indexOf(family)]));
  }

  chunk({ cursor, data }: Chunk): Uint8Array[] {
    return this.summed(RECORD.pack({ cursor, length: data.length }), data);
  }

  end(): Uint8Array[] {
    const last = this.summed(RECORD.pack({ cursor: 0, length: 0 }));
    const checksum = Buffer.alloc(CHECKSUM_BYTES);
    checksum.writeBigUInt64LE(this.crc);
    return [...last, checksum];
  }

  private summed(...pieces: Uint8Array[]): Uint8Array[] {
    for (const piece of pieces) this.crc = crc64(piece, this.crc);
    return pieces;
  }
}

/** Reads a file through `read`, which returns that many bytes, or fewer at the end. Throws FormatError. */
export class FilterFileDecoder {
  readonly family: FamilyTraits;
  private crc = 0n;

  constructor(private readonly read: (count: number) => Buffer) {
    const start = read(START_BYTES);
    checkFormat(
      start.length === START_BYTES && start.toString('latin1', 0, MAGIC.length) === MAGIC,
      'it is not a file that "bloomery export" wrote',
    );
    this.crc = crc64(start);
    this.family = FAMILIES[start[MAGIC.length + 1]];
    if (start[MAGIC.length] !== VERSION || !this.family)
      throw new UnsupportedError('it needs a newer Bloomery');
  }

  /** The chunks can be trusted only once this has run to its end. */
  *chunks(): Generator<Chunk, void> {
    for (let expected = 0; ; ) {
      const { cursor, length } = RECORD.unpack(this.take(RECORD.sizeBytes));
      if (cursor === 0 && expected > HEADER_CURSOR) break;
      expected = expected === 0 ? HEADER_CURSOR : expected + length;
      checkFormat(
        cursor === expected && length <= MAX_CHUNK_BYTES,
        'it is damaged: a chunk is out of place',
      );
      yield { cursor, data: this.take(length) };
    }
    const { crc } = this;
    checkFormat(
      this.take(CHECKSUM_BYTES).readBigUInt64LE() === crc,
      'it is damaged: the checksum does not match',
    );
    checkFormat(this.read(1).length === 0, 'it is damaged: bytes follow its end');
  }

  private take(count: number): Buffer {
    const bytes = this.read(count);
    checkFormat(bytes.length === count, 'it is damaged: it ends early');
    this.crc = crc64(bytes, this.crc);
    return bytes;
  }
}
