// The decoder's hot loops. They read complete, well-formed bulk strings of 1 to 999 bytes, and
// leave anything else to the general decoder. Each adds the arguments that it read to the request,
// and returns the offset where it stopped. V8 spends ten instructions on any read of a buffer, so
// they read as seldom as they can.

import type { Request } from './request.ts';

const ZERO = 0x30;
const DOLLAR = 0x24;
/** As one little-endian number. */
const CRLF = 0x0a0d;
/** The index in `bounds` of the fourth argument, after the command's name, key and first item. */
const SECOND_ITEM_BOUND = 6;
/** The shortest bulk string that these loops read, such as `$1\r\nx\r\n`. */
const SHORTEST_BYTES = 7;

/** Reads up to `wanted` arguments of one request, or as many as fit in `request.bounds`. */
export function readArguments(
  request: Request,
  position: number,
  end: number,
  wanted: number,
): number {
  const { dataView, bounds } = request;
  let next = 2 * request.count;
  let at = position;
  for (const last = Math.min(next + 2 * wanted, bounds.length); next < last; next += 2) {
    const length = plainLength(dataView, at, end);
    if (length === 0) break;
    const headerBytes = headerBytesFor(length);
    let start = at + headerBytes;
    if (next >= SECOND_ITEM_BOUND) {
      // Items often all have one length. Then two 32-bit reads are enough to confirm that the next
      // item has the same header as this one.
      const stride = headerBytes + length + 2;
      const opening = CRLF | (dataView.getUint16(at, true) << 16);
      const closing = dataView.getInt32(start - 4, true);
      while (
        next + 2 < last &&
        start + stride <= end &&
        dataView.getInt32(start + stride - 4, true) === closing &&
        dataView.getInt32(start + length, true) === opening
      ) {
        bounds[next++] = start;
        bounds[next++] = start + length;
        start += stride;
      }
      at = start - headerBytes;
    }
    if (!endsLine(dataView, start + length, end)) break;
    bounds[next] = start;
    bounds[next + 1] = start + length;
    at = start + length + 2;
  }
  request.count = next / 2;
  return at;
}

/** Whether the command at `position` starts as the one at `model` does, up to its last argument. */
export function startsLikeCall(
  request: Request,
  model: number,
  position: number,
  end: number,
): boolean {
  const prefixBytes = request.end(request.count - 2) + 2 - model;
  return position + prefixBytes <= end && areSame(request.dataView, model, position, prefixBytes);
}

/**
 * Reads up to `wanted` commands that differ from the one at offset `model` only in their last
 * argument, and appends each last argument to the request.
 */
export function readLikeCalls(
  request: Request,
  model: number,
  position: number,
  end: number,
  wanted: number,
): number {
  const { dataView } = request;
  const prefixBytes = request.end(request.count - 2) + 2 - model;
  let at = position;
  for (let left = wanted; left > 0; left--) {
    const bulk = at + prefixBytes;
    if (bulk > end || !areSame(dataView, model, at, prefixBytes)) break;
    const length = plainLength(dataView, bulk, end);
    const start = bulk + headerBytesFor(length);
    if (length === 0 || !endsLine(dataView, start + length, end)) break;
    request.push(start, start + length);
    request.calls++;
    at = start + length + 2;
  }
  return at;
}

/**
 * The length that the header at `at` gives, or 0 if it is not a complete header for 1 to 999 bytes.
 */
function plainLength(dataView: DataView, at: number, end: number): number {
  if (at + SHORTEST_BYTES > end) return 0;
  const head = dataView.getInt32(at, true);
  const first = ((head >> 8) & 0xff) - ZERO;
  if ((head & 0xff) !== DOLLAR || first < 1 || first > 9) return 0;
  if (head >> 16 === CRLF) return first;
  const second = ((head >> 16) & 0xff) - ZERO;
  if (second < 0 || second > 9) return 0;
  if (endsLine(dataView, at + 3, end)) return 10 * first + second;
  const third = (head >> 24) - ZERO;
  return third >= 0 && third <= 9 && endsLine(dataView, at + 4, end)
    ? 100 * first + 10 * second + third
    : 0;
}

function headerBytesFor(length: number): number {
  if (length < 10) return 4;
  return length < 100 ? 5 : 6;
}

function endsLine(dataView: DataView, at: number, end: number): boolean {
  return at + 2 <= end && dataView.getUint16(at, true) === CRLF;
}

/**
 * Compares eight bytes or more, as doubles, starting from the end because that is where the keys
 * are. Equal doubles have equal bytes, except for 0 and -0, so zeros count as different. So does
 * NaN. That is harmless: it only stops the merging of calls early.
 */
function areSame(dataView: DataView, one: number, other: number, length: number): boolean {
  for (let at = length - 8; ; at = Math.max(at - 8, 0)) {
    const word = dataView.getFloat64(one + at, true);
    if (word !== dataView.getFloat64(other + at, true) || word === 0) return false;
    if (at === 0) return true;
  }
}
