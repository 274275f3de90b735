import { ProtocolError } from './errors.ts';
import { MAX_PENDING_INPUT_BYTES } from './limits.ts';
import type { ViewCache } from './view-cache.ts';

const EMPTY = Buffer.alloc(0);
const SMALLEST_BUFFER_BYTES = 1024;
export const KEPT_BUFFER_BYTES = 256 * 1024;
const LONGEST_MOVED_BYTES = 1024 * 1024;
/** For the rest of a request, and the start of the next. */
const SPARE_BYTES = 1024 * 1024;

/**
 * The bytes a decoder has yet to consume. A chunk is read in place; only a request that spans
 * chunks is copied. That buffer grows as bytes arrive. What a client declares counts only once
 * it has sent a megabyte.
 */
export class Input {
  bytes: Buffer = EMPTY;
  start = 0;
  end = 0;
  private own: Buffer = EMPTY;

  /** `views` is cleared when our buffer is dropped, so that it does not keep the buffer alive. */
  constructor(private readonly views: ViewCache) {}

  get isInOwn(): boolean {
    return this.bytes === this.own;
  }

  /** `expectedBytes` is the likely length of the unfinished request. Returns how far `start` moved. */
  append(chunk: Buffer, length: number, expectedBytes: number): number {
    const { start } = this;
    if (start === this.end) {
      this.bytes = chunk;
      this.start = 0;
      this.end = length;
    } else {
      if (this.bytes !== this.own || this.end + length > this.own.length)
        this.moveToOwn(length, expectedBytes);
      this.end += chunk.copy(this.own, this.end, 0, length);
    }
    return this.start - start;
  }

  /** Stops borrowing the last chunk. Returns how far `start` moved. */
  retain(): number {
    const { start } = this;
    if (start === this.end) {
      if (this.own.length > KEPT_BUFFER_BYTES) this.giveUp();
      this.bytes = this.own;
      this.start = 0;
      this.end = 0;
    } else if (this.bytes !== this.own) {
      this.moveToOwn(0, 0);
    }
    return this.start - start;
  }

  /** Never writes to the present buffer again, so that a request in it can be kept. */
  giveUp(): void {
    this.own = EMPTY;
    this.views.forget();
  }

  private moveToOwn(extraBytes: number, expectedBytes: number): void {
    const needed = this.end - this.start + extraBytes;
    if (needed > MAX_PENDING_INPUT_BYTES) throw new ProtocolError('too much pending input');
    // Leaving half the buffer free makes moves rare, whatever the pattern of chunks. A long request
    // would stop the server while it moved, so it gets all the room that it may need. Pages that
    // are never written cost nothing.
    const wantedBytes =
      needed > LONGEST_MOVED_BYTES
        ? Math.min(Math.max(2 * needed, expectedBytes + SPARE_BYTES), MAX_PENDING_INPUT_BYTES)
        : Math.max(2 * needed, SMALLEST_BUFFER_BYTES);
    if (this.own.length < wantedBytes) this.own = Buffer.allocUnsafeSlow(wantedBytes);
    this.end = this.bytes.copy(this.own, 0, this.start, this.end);
    this.bytes = this.own;
    this.start = 0;
  }
}
