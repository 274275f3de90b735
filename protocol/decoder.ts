import { CommandWriter } from './command-writer.ts';
import { ProtocolError } from './errors.ts';
import { Input, KEPT_BUFFER_BYTES } from './input.ts';
import {
  MAX_ARGUMENTS,
  MAX_ARGUMENTS_BEFORE_AUTH,
  MAX_BULK_BYTES,
  MAX_BULK_BYTES_BEFORE_AUTH,
  MAX_INLINE_BYTES,
} from './limits.ts';
import { parseInteger } from './numbers.ts';
import { readArguments, readLikeCalls, startsLikeCall } from './plain-bulks.ts';
import { splitTokens } from './quoting.ts';
import { Request } from './request.ts';
import { ViewCache } from './view-cache.ts';

const CR = 0x0d;
const LF = 0x0a;
const DOLLAR = 0x24;
const STAR = 0x2a;
const ZERO = 0x30;
/** The bytes `*N\r\n` as a little-endian 32-bit word, with 0 in place of the digit N. */
const COUNT_FRAME = STAR | (CR << 16) | (LF << 24);
/** A count of this many digits needs no check of its range. */
const SAFE_DIGITS = 9;

/**
 * Limits the work in one merged request, since a connection's time is checked only between
 * requests.
 */
const MAX_MERGED_CALLS = 4096;
/** A request that has sent this many arguments is given room for all that it has declared. */
const MANY_ARGUMENTS = 64 * 1024;

/**
 * Turns a stream of bytes into requests, in time linear in its length however it is split into
 * chunks.
 */
export class Decoder {
  private readonly views = new ViewCache();
  request = new Request(this.views);
  /** While false, the small limits for unauthenticated clients apply. */
  authenticated = true;

  private readonly input = new Input(this.views);
  /** The offset of the next byte to decode. The current request begins at `input.start`. */
  private position = 0;
  private missingArguments = 0;
  /**
   * How many bytes past `position` are known to hold no line end, so they are not searched again.
   */
  private searchedBytes = 0;
  private requestStart = 0;
  private isInline = false;
  /** The length of the bulk string that is arriving, or 0. */
  private awaitedBytes = 0;

  /** Commands that we wrote ourselves may have a few more arguments than a client's. */
  constructor(private readonly maxArguments = MAX_ARGUMENTS) {}

  /** Bytes received that belong to no decoded request yet. */
  get pendingBytes(): number {
    return this.input.end - this.input.start;
  }

  /** How long the unfinished request will be, with room for arguments four times as long as so far. */
  private get expectedBytes(): number {
    if (this.missingArguments === 0) return 0;
    const decodedBytes = this.position - this.input.start;
    const laterBytes = (4 * (this.missingArguments - 1) * decodedBytes) / (this.request.count + 1);
    return Math.ceil(decodedBytes + this.awaitedBytes + laterBytes);
  }

  /** Takes more input. The caller must not reuse the chunk until it has called `retain`. */
  feed(chunk: Buffer, length = chunk.length): void {
    this.shift(this.input.append(chunk, length, this.expectedBytes));
  }

  /** Copies the undecoded part of the last chunk, so that the caller can reuse the chunk. */
  retain(): void {
    this.shift(this.input.retain());
    this.request.bytes = this.input.bytes;
    if (this.missingArguments === 0) this.request.clear();
  }

  /** Decodes the next request into `request`. Returns false if it has not all arrived. */
  next(): boolean {
    const { input, request } = this;
    if (this.missingArguments === 0) {
      if (!this.readShortCount() && !this.begin()) return false;
      if (this.isInline) return true;
    }
    request.bytes = input.bytes;
    while (this.missingArguments > 0) {
      const { count } = request;
      if (count >= MANY_ARGUMENTS) request.reserve(count + this.missingArguments);
      const stop = readArguments(request, this.position, input.end, this.missingArguments);
      if (stop > this.position) this.advance(stop);
      this.missingArguments -= request.count - count;
      if (this.missingArguments > 0 && !this.readAnyBulk()) return false;
    }
    this.requestStart = input.start;
    input.start = this.position;
    return true;
  }

  /** Gives the current request to the caller, who may keep it, and goes on with another. */
  takeRequest(): Request {
    const { input, request } = this;
    const keepsBuffer = request.sizeBytes > KEPT_BUFFER_BYTES && input.isInOwn;
    if (keepsBuffer) input.giveUp();
    request.detach(keepsBuffer);
    this.request = new Request(this.views);
    return request;
  }

  /** Whether `mergeFollowingCalls` may find a call to merge. */
  isFollowedByLikeCall(): boolean {
    return (
      !this.isInline &&
      startsLikeCall(this.request, this.requestStart, this.position, this.input.end)
    );
  }

  /**
   * Merges into `request` the pipelined commands that follow it and differ only in their last
   * argument, until it has `mostCalls`. See `Request.calls`.
   */
  mergeFollowingCalls(mostCalls = MAX_MERGED_CALLS): void {
    if (this.isInline) return;
    const { input, request, requestStart, position } = this;
    const wanted = Math.min(Math.floor(mostCalls), MAX_MERGED_CALLS) - 1;
    this.position = readLikeCalls(request, requestStart, position, input.end, wanted);
    input.start = this.position;
  }

  /** Fast path for the header of a request with 1 to 9 arguments, which is within every limit. */
  private readShortCount(): boolean {
    const { input, position } = this;
    if (position + 4 > input.end) return false;
    const head = this.views.of(input.bytes).getInt32(position, true);
    const count = ((head >> 8) & 0xff) - ZERO;
    if ((head & ~0xff00) !== COUNT_FRAME || count < 1 || count > 9) return false;
    this.request.clear();
    this.isInline = false;
    this.missingArguments = count;
    this.advance(position + 4);
    return true;
  }

  /**
   * Skips empty requests, then reads the next one's argument count, or all of it if it is inline.
   */
  private begin(): boolean {
    const { input, request } = this;
    while (this.position < input.end) {
      request.clear();
      this.isInline = input.bytes[this.position] !== STAR;
      if (!(this.isInline ? this.readInline() : this.readArgumentCount())) return false;
      if (this.missingArguments > 0) return true;
      input.start = this.position;
      if (request.count > 0) return true;
    }
    return false;
  }

  /** Reads a bulk string that may be empty, long, incomplete or malformed. */
  private readAnyBulk(): boolean {
    const { bytes, end } = this.input;
    const lineEnd = this.findLineEnd(CR, 1, 'too big bulk count string');
    if (lineEnd < 0) return false;
    if (bytes[this.position] !== DOLLAR) {
      throw new ProtocolError(`expected '$', got '${String.fromCharCode(bytes[this.position])}'`);
    }
    const length = this.parseCount(lineEnd);
    if (length === undefined || length < 0 || length > MAX_BULK_BYTES) {
      throw new ProtocolError('invalid bulk length');
    }
    if (!this.authenticated && length > MAX_BULK_BYTES_BEFORE_AUTH) {
      throw new ProtocolError('unauthenticated bulk length');
    }
    const stop = lineEnd + 2 + length;
    this.awaitedBytes = length;
    if (stop + 2 > end) return false;
    // A wrong length would add the wrong bytes to a filter, and the intended item would be absent.
    if (bytes[stop] !== CR || bytes[stop + 1] !== LF)
      throw new ProtocolError('invalid CRLF in request');
    this.request.push(lineEnd + 2, stop);
    this.missingArguments--;
    this.advance(stop + 2);
    return true;
  }

  private readArgumentCount(): boolean {
    const lineEnd = this.findLineEnd(CR, 1, 'too big mbulk count string');
    if (lineEnd < 0) return false;
    const count = this.parseCount(lineEnd);
    if (count === undefined || count > this.maxArguments)
      throw new ProtocolError('invalid multibulk length');
    if (!this.authenticated && count > MAX_ARGUMENTS_BEFORE_AUTH) {
      throw new ProtocolError('unauthenticated multibulk length');
    }
    this.missingArguments = Math.max(count, 0);
    this.advance(lineEnd + 2);
    return true;
  }

  /** Reads an inline command, and frames its arguments as bulk strings like any other request's. */
  private readInline(): boolean {
    const lineEnd = this.findLineEnd(LF, 0, 'too big inline request');
    if (lineEnd < 0) return false;
    const tokens = splitTokens(this.input.bytes.toString('latin1', this.position, lineEnd));
    if (!tokens) throw new ProtocolError('unbalanced quotes in request');
    const framed = new CommandWriter();
    for (const token of tokens) {
      framed.bulkText(token);
      this.request.push(framed.length - 2 - token.length, framed.length - 2);
    }
    this.request.bytes = framed.bytes;
    this.advance(lineEnd + 1);
    return true;
  }

  /** Finds `terminator` with `following` more bytes after it, or returns -1. */
  private findLineEnd(terminator: number, following: number, tooLong: string): number {
    const { bytes, end } = this.input;
    const limit = Math.min(end, this.position + MAX_INLINE_BYTES + 1);
    let at = this.position + this.searchedBytes;
    while (at < limit && bytes[at] !== terminator) at++;
    this.searchedBytes = at - this.position;
    if (this.searchedBytes > MAX_INLINE_BYTES) throw new ProtocolError(tooLong);
    return at + following < end ? at : -1;
  }

  /** The number between the type byte at `position` and the line's end. */
  private parseCount(lineEnd: number): number | undefined {
    const { bytes } = this.input;
    if (bytes[lineEnd + 1] !== LF) return undefined;
    const first = this.position + 1;
    let count = 0;
    let at = first;
    for (; at < first + SAFE_DIGITS && isDigit(bytes[at]); at++)
      count = 10 * count + bytes[at] - ZERO;
    const isPlain = at === lineEnd && at > first && bytes[first] !== ZERO;
    return isPlain ? count : parseInteger(bytes.toString('latin1', first, lineEnd));
  }

  private advance(position: number): void {
    this.position = position;
    this.searchedBytes = 0;
    this.awaitedBytes = 0;
  }

  /** Adjusts the stored offsets after the pending bytes have moved by `distance`. */
  private shift(distance: number): void {
    this.position += distance;
    if (distance === 0 || this.missingArguments === 0) return;
    const { bounds, count } = this.request;
    for (let index = 0; index < 2 * count; index++) bounds[index] += distance;
  }
}

function isDigit(byte: number): boolean {
  return byte >= ZERO && byte <= ZERO + 9;
}
