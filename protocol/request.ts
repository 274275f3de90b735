import { ReplyError } from './errors.ts';
import { MAX_TEXT_BYTES } from './limits.ts';
import { parseDouble, parseInteger } from './numbers.ts';
import { ViewCache } from './view-cache.ts';

const INITIAL_ARGUMENTS = 16;
const KEPT_ARGUMENTS = 16 * 1024;
/** A name is compared together with the end of its header. */
const FRAMING_BEFORE_BYTES = 4;

/**
 * A command's arguments, its name first, as spans of the buffer they arrived in. Each is framed
 * there as a bulk string. The decoder reuses one Request, so copy whatever must outlive the command.
 */
export class Request {
  bytes: Buffer = Buffer.alloc(0);
  /** Argument `i` runs from `bounds[2 * i]` up to `bounds[2 * i + 1]`. */
  bounds = new Int32Array(2 * INITIAL_ARGUMENTS);
  count = 0;
  /**
   * How many pipelined calls were merged into this request. `BF.ADD k a` and then `BF.ADD k b`
   * become the arguments `BF.ADD k a b`, with 2 calls.
   */
  calls = 1;

  constructor(private views = new ViewCache()) {}

  /** A view of `bytes`, for reading several bytes at a time. */
  get dataView(): DataView {
    return this.views.of(this.bytes);
  }

  clear(): void {
    this.count = 0;
    this.calls = 1;
    if (this.bounds.length > 2 * KEPT_ARGUMENTS)
      this.bounds = new Int32Array(2 * INITIAL_ARGUMENTS);
  }

  push(start: number, end: number): void {
    const next = 2 * this.count++;
    if (next === this.bounds.length) this.reserve(next);
    this.bounds[next] = start;
    this.bounds[next + 1] = end;
  }

  /** Makes room in `bounds` for this many arguments. */
  reserve(count: number): void {
    if (this.bounds.length >= 2 * count) return;
    const larger = new Int32Array(2 * count);
    larger.set(this.bounds);
    this.bounds = larger;
  }

  /** Shares nothing with its decoder from now on. Its buffer is copied, unless it `keepsBuffer`. */
  detach(keepsBuffer: boolean): void {
    this.views = new ViewCache();
    if (keepsBuffer) return;
    const first = this.start(0) - FRAMING_BEFORE_BYTES;
    this.bytes = Buffer.from(this.bytes.subarray(first, this.end(this.count - 1) + 2));
    for (let index = 0; index < 2 * this.count; index++) this.bounds[index] -= first;
  }

  /** From the start of its name to the end of its last argument. */
  get sizeBytes(): number {
    return this.end(this.count - 1) - this.start(0);
  }

  start(index: number): number {
    return this.bounds[2 * index];
  }

  end(index: number): number {
    return this.bounds[2 * index + 1];
  }

  length(index: number): number {
    return this.end(index) - this.start(index);
  }

  view(index: number): Buffer {
    return this.bytes.subarray(this.start(index), this.end(index));
  }

  /** The argument as a latin1 string, which holds any bytes without loss. */
  text(index: number): string {
    const start = this.start(index);
    const end = this.end(index);
    if (end - start > MAX_TEXT_BYTES) {
      throw new ReplyError(`ERR a key or option is limited to ${MAX_TEXT_BYTES} bytes`);
    }
    return this.bytes.toString('latin1', start, end);
  }

  /** The arguments from `first` on. */
  texts(first: number): string[] {
    return Array.from({ length: this.count - first }, (_, index) => this.text(first + index));
  }

  /** The start of an argument, for messages and logs. */
  excerpt(index: number, maxBytes = 128): string {
    const start = this.start(index);
    return this.bytes.toString('latin1', start, Math.min(this.end(index), start + maxBytes));
  }

  /** The argument in upper case, to compare with a keyword. */
  keyword(index: number): string {
    return this.excerpt(index).replace(/[a-z]+/g, (letters) => letters.toUpperCase());
  }

  /** The position of a keyword from argument `first` on, or -1. */
  indexOf(keyword: string, first: number): number {
    for (let index = first; index < this.count; index++) {
      if (this.length(index) === keyword.length && this.keyword(index) === keyword) return index;
    }
    return -1;
  }

  integer(index: number): number | undefined {
    return parseInteger(this.excerpt(index));
  }

  double(index: number): number | undefined {
    return parseDouble(this.text(index));
  }
}
