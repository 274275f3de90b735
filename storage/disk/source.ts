import fs from 'node:fs';
import { checkFormat } from '../../filters/errors.ts';
import { crc64 } from '../../kernel/index.ts';

/** Small enough that a piece is still in the cache when it is checksummed and copied. */
export const PIECE_BYTES = 128 * 1024;

/** Reads a file or a buffer from front to back, and throws FormatError at an early end. */
export class Source {
  private at = 0;
  /** The offset, in the file or buffer, of the window's first byte. */
  private windowOffset = 0;
  /** The checksum of everything before the window. */
  private crc = 0n;

  private constructor(
    private readonly window: Buffer,
    private end: number,
    readonly sizeBytes: number,
    private readonly fd = -1,
    private readonly isSummed = false,
  ) {}

  static ofBuffer(bytes: Buffer): Source {
    return new Source(bytes, bytes.length, bytes.length);
  }

  static ofFile(fd: number, { isSummed = false, sizeBytes = fs.fstatSync(fd).size } = {}): Source {
    return new Source(Buffer.allocUnsafe(PIECE_BYTES), 0, sizeBytes, fd, isSummed);
  }

  get offset(): number {
    return this.windowOffset + this.at;
  }

  get remainingBytes(): number {
    return this.sizeBytes - this.offset;
  }

  /** The CRC-64 of what was read, in a file opened with `isSummed`. */
  get checksum(): bigint {
    return crc64(this.window.subarray(0, this.at), this.crc);
  }

  expect(count: number): void {
    checkFormat(count <= this.remainingBytes, 'the data ends early');
  }

  byte(): number {
    if (this.at === this.end) this.refill(1);
    return this.window[this.at++];
  }

  /** The next bytes, at most PIECE_BYTES of them, left unread. Valid until the next call. */
  peek(count: number): Buffer {
    if (this.at + count > this.end) this.refill(count);
    return this.window.subarray(this.at, this.at + count);
  }

  take(count: number): Buffer {
    const bytes = this.peek(count);
    this.at += count;
    return bytes;
  }

  *pieces(count: number): Generator<Buffer, void> {
    this.expect(count);
    for (let left = count; left > 0; ) {
      const piece = this.take(Math.min(left, this.end - this.at || PIECE_BYTES, PIECE_BYTES));
      left -= piece.length;
      yield piece;
    }
  }

  private refill(count: number): void {
    this.expect(count);
    if (this.isSummed) this.crc = this.checksum;
    this.end = this.window.copy(this.window, 0, this.at, this.end);
    this.windowOffset += this.at;
    this.at = 0;
    while (this.end < count) {
      const read = fs.readSync(
        this.fd,
        this.window,
        this.end,
        PIECE_BYTES - this.end,
        this.windowOffset + this.end,
      );
      checkFormat(read > 0, 'the file shrank while it was read');
      this.end += read;
    }
  }
}

/** Joins pieces that are each valid only until the next. */
export function gather(pieces: Iterable<Uint8Array>, length: number): Buffer {
  const whole = Buffer.allocUnsafe(length);
  let at = 0;
  for (const piece of pieces) {
    whole.set(piece, at);
    at += piece.length;
  }
  return whole;
}
