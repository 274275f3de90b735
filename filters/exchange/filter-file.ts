// One filter as a file: a header, its chunks, and a checksum. docs/formats.md has the details.

import { crc64 } from '../../kernel/index.ts';
import { type Chunk, HEADER_CURSOR, MAX_CHUNK_BYTES } from '../chunks/chunks.ts';
import { checkFormat, UnsupportedError } from '../errors.ts';
import { FAMILIES, type FamilyTraits } from '../families/traits.ts';
import { Packed } from '../headers/packed.ts';
import { partedCursor, splitCursor } from '../parts/cursors.ts';

const MAGIC = 'BLOOMERY';
/** Only a filter with parts needs the later one, so earlier releases can read all other files. */
const [PLAIN_VERSION, PARTED_VERSION] = [1, 2];
const START_BYTES = MAGIC.length + 2;
const RECORD = new Packed({ cursor: 'u64', length: 'u32' });
const CHECKSUM_BYTES = 8;

/** Gives the bytes of a file, piece by piece. */
export class FilterFileEncoder {
  private crc = 0n;
  private sizeBytes = 0;
  private partStart = { cursor: 0, crc: 0n, sizeBytes: 0 };

  start(family: FamilyTraits, hasParts = false): Uint8Array[] {
    const version = hasParts ? PARTED_VERSION : PLAIN_VERSION;
    return this.summed(Buffer.from([...Buffer.from(MAGIC), version, FAMILIES.indexOf(family)]));
  }

  /** Call before `chunk`. If that starts its part again, this returns how much of the file to keep. */
  rewindFor({ cursor }: Chunk): number | undefined {
    const { crc, sizeBytes, partStart } = this;
    if (cursor === partStart.cursor) {
      ({ crc: this.crc, sizeBytes: this.sizeBytes } = partStart);
      return partStart.sizeBytes;
    }
    if (splitCursor(cursor).cursor === HEADER_CURSOR) this.partStart = { cursor, crc, sizeBytes };
    return undefined;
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
    for (const piece of pieces) {
      this.crc = crc64(piece, this.crc);
      this.sizeBytes += piece.length;
    }
    return pieces;
  }
}

/** Reads a file through `read`, which returns that many bytes, or fewer at the end. Throws FormatError. */
export class FilterFileDecoder {
  readonly family: FamilyTraits;
  readonly hasParts: boolean;
  private crc = 0n;

  constructor(private readonly read: (count: number) => Buffer) {
    const start = read(START_BYTES);
    checkFormat(
      start.length === START_BYTES && start.toString('latin1', 0, MAGIC.length) === MAGIC,
      'it is not a file that "bloomery export" wrote',
    );
    this.crc = crc64(start);
    this.family = FAMILIES[start[MAGIC.length + 1]];
    this.hasParts = start[MAGIC.length] === PARTED_VERSION;
    if ((start[MAGIC.length] !== PLAIN_VERSION && !this.hasParts) || !this.family)
      throw new UnsupportedError('it needs a newer Bloomery');
  }

  /** The chunks can be trusted only once this has run to its end. */
  *chunks(): Generator<Chunk, void> {
    for (let expected = 0; ; ) {
      const { cursor, length } = RECORD.unpack(this.take(RECORD.sizeBytes));
      if (cursor === 0 && expected > HEADER_CURSOR) break;
      const nextPart = partedCursor(splitCursor(expected).part + 1, HEADER_CURSOR);
      if (expected === 0) expected = HEADER_CURSOR;
      else expected = this.hasParts && cursor === nextPart ? nextPart : expected + length;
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
