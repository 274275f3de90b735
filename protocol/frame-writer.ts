const CR = 0x0d;
const LF = 0x0a;
const ZERO = 0x30;

const INITIAL_BYTES = 256;
/** Up to this length, a loop beats the call into Node's native code. */
const SHORT_BYTES = 32;

/**
 * A growing buffer of RESP frames. Strings are latin1: one character a byte. Output that is too
 * long to copy as it grows can be kept as a list of parts, which `bytes` then follows.
 */
export class FrameWriter<Part extends { readonly length: number } = Buffer> {
  bytes: Buffer;
  length = 0;
  /** Nothing writes to these again, so they may be kept without a copy. */
  parts: (Part | Buffer)[] = [];
  private partBytes = 0;

  constructor(expectedBytes = INITIAL_BYTES) {
    this.bytes = Buffer.allocUnsafe(expectedBytes);
  }

  /** How much was written, parts included. */
  get position(): number {
    return this.partBytes + this.length;
  }

  /** Makes a part of what is in `bytes`. */
  seal(): void {
    if (this.length === 0) return;
    // A little is copied, so that it does not keep a large buffer alive.
    const isSparse = this.length < this.bytes.length / 4;
    this.parts.push(isSparse ? Buffer.from(this.view()) : this.view());
    if (!isSparse) this.bytes = Buffer.allocUnsafe(INITIAL_BYTES);
    this.partBytes += this.length;
    this.length = 0;
  }

  /** Appends a part without copying it. */
  attach(part: Part | Buffer): void {
    this.seal();
    this.parts.push(part);
    this.partBytes += part.length;
  }

  /** Empties the writer, and returns all that was written. */
  takeParts(): (Part | Buffer)[] {
    this.seal();
    const { parts } = this;
    this.parts = [];
    this.partBytes = 0;
    return parts;
  }

  /** What was written after any parts; valid until the next write. */
  view(): Buffer {
    return this.bytes.subarray(0, this.length);
  }

  /** Empties the writer, and releases a buffer that has grown past `keptBytes`. */
  reset(keptBytes: number): void {
    this.length = 0;
    if (this.bytes.length > keptBytes) this.bytes = Buffer.allocUnsafe(INITIAL_BYTES);
  }

  array(count: number): void {
    this.numberLine('*', count);
  }

  bulk(source: Uint8Array, start = 0, end = source.length): void {
    this.numberLine('$', end - start);
    this.raw(source, start, end);
    this.rawText('\r\n');
  }

  bulkText(text: string): void {
    this.numberLine('$', text.length);
    this.rawText(text);
    this.rawText('\r\n');
  }

  /** Appends bytes that are framed already. */
  raw(source: Uint8Array, start = 0, end = source.length): void {
    let at = this.claim(end - start);
    const { bytes } = this;
    if (end - start > SHORT_BYTES) bytes.set(source.subarray(start, end), at);
    else for (let from = start; from < end; ) bytes[at++] = source[from++];
  }

  protected rawText(text: string): void {
    let at = this.claim(text.length);
    const { bytes } = this;
    if (text.length > SHORT_BYTES) bytes.write(text, at, 'latin1');
    else for (let from = 0; from < text.length; ) bytes[at++] = text.charCodeAt(from++);
  }

  protected numberLine(type: string, value: number | bigint): void {
    if (typeof value === 'bigint' || value < 0 || value > 0x7fffffff) {
      this.rawText(`${type}${value}\r\n`);
      return;
    }
    let digits = 1;
    for (let limit = 10; value >= limit; limit *= 10) digits++;
    const at = this.claim(digits + 3);
    const { bytes } = this;
    bytes[at] = type.charCodeAt(0);
    for (let place = digits, rest = value | 0; place > 0; place--, rest = (rest / 10) | 0)
      bytes[at + place] = ZERO + (rest % 10);
    bytes[at + digits + 1] = CR;
    bytes[at + digits + 2] = LF;
  }

  /** Reserves `count` more bytes and returns their offset. It may replace `bytes`. */
  protected claim(count: number): number {
    if (this.length + count > this.bytes.length) this.grow(count);
    const at = this.length;
    this.length += count;
    return at;
  }

  protected grow(count: number): void {
    const larger = Buffer.allocUnsafe(
      Math.max(this.length + count + INITIAL_BYTES, 2 * this.length),
    );
    this.bytes.copy(larger, 0, 0, this.length);
    this.bytes = larger;
  }
}
