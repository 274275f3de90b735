// Turns Parquet's stored values into items. The library's own conversions pass decimals through a
// float and strings through a decoder that replaces bad bytes, so it is given no types to convert.

import type { SchemaElement } from 'hyparquet';

/** Returns an item with one character for each byte, or '' for none. */
export type Converter = (stored: unknown) => string;

const DAY_MS = 86_400_000;
const UNREADABLE = /^(TIME|INTERVAL|INT96|FLOAT16|BSON|VARIANT|GEO)/;

/** The values of a page lie in one buffer, so one view of it serves them all. */
let page: Buffer = Buffer.alloc(0);

export function asLatin1({ buffer, byteOffset, length }: Uint8Array): string {
  if (page.buffer !== buffer) page = Buffer.from(buffer);
  return page.toString('latin1', byteOffset, byteOffset + length);
}

export function typeNameOf({ type, converted_type, logical_type }: SchemaElement): string {
  return logical_type?.type ?? converted_type ?? type ?? 'GROUP';
}

export function isUnsigned({ converted_type, logical_type }: SchemaElement): boolean {
  return logical_type?.type === 'INTEGER'
    ? !logical_type.isSigned
    : /^UINT/.test(converted_type ?? '');
}

/** Undefined for a type that has no one way to be written, such as a timestamp. */
export function converterFor(element: SchemaElement): Converter | undefined {
  const { type, logical_type } = element;
  const name = typeNameOf(element);
  if (UNREADABLE.test(name)) return undefined;
  if (name === 'DECIMAL') {
    const scale = logical_type?.type === 'DECIMAL' ? logical_type.scale : (element.scale ?? 0);
    return (stored) => decimal(integerOf(stored), scale);
  }
  if (name === 'UUID')
    return (stored) => hexOf(stored).replace(/^(.{8})(.{4})(.{4})(.{4})/, '$1-$2-$3-$4-');
  if (name === 'DATE')
    return (stored) => new Date(Number(stored) * DAY_MS).toISOString().split('T')[0];
  if (isUnsigned(element))
    return (stored) => String(BigInt.asUintN(type === 'INT64' ? 64 : 32, integerOf(stored)));
  if (type === 'FLOAT') return (stored) => shortestFloat(stored as number);
  if (type === 'DOUBLE') return (stored) => (Number.isNaN(stored) ? '' : String(stored));
  return (stored) => (stored instanceof Uint8Array ? asLatin1(stored) : String(stored));
}

function hexOf(stored: unknown): string {
  const text = stored instanceof Uint8Array ? asLatin1(stored) : String(stored);
  return Buffer.from(text, 'latin1').toString('hex');
}

/** Bytes hold a big-endian number in two's complement. */
function integerOf(stored: unknown): bigint {
  if (typeof stored === 'number' || typeof stored === 'bigint') return BigInt(stored);
  const hex = hexOf(stored);
  return BigInt.asIntN(4 * hex.length, BigInt(`0x0${hex}`));
}

function decimal(unscaled: bigint, scale: number): string {
  if (scale === 0) return String(unscaled);
  const digits = String(unscaled < 0n ? -unscaled : unscaled).padStart(scale + 1, '0');
  return `${unscaled < 0n ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}

/** 0.1, where the same number as a double would be 0.10000000149011612. */
function shortestFloat(value: number): string {
  if (Number.isNaN(value)) return '';
  if (Number.isInteger(value)) return String(value);
  let digits = 1;
  while (Math.fround(Number(value.toPrecision(digits))) !== value) digits++;
  return String(Number(value.toPrecision(digits)));
}
