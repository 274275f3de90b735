export const MAX_INT64 = 2n ** 63n - 1n;
export const MIN_INT64 = -(2n ** 63n);

/** Parses as Redis does: no `+`, no leading zero, no exponent, and within 64 bits. */
export function parseInt64(text: string): bigint | undefined {
  if (!/^(0|-?[1-9]\d{0,18})$/.test(text)) return undefined;
  const value = BigInt(text);
  return value >= MIN_INT64 && value <= MAX_INT64 ? value : undefined;
}

/** Like `parseInt64`, but rounded beyond 2^53, which callers' ranges exclude anyway. */
export function parseInteger(text: string): number | undefined {
  const value = parseInt64(text);
  return value === undefined ? undefined : Number(value);
}

/** Parses as Redis does: decimal notation or `inf`, but no `nan`, spaces or hexadecimal. */
export function parseDouble(text: string): number | undefined {
  if (/^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text)) return Number(text);
  if (/^[+-]?inf(inity)?$/i.test(text)) return text.startsWith('-') ? -Infinity : Infinity;
  return undefined;
}

/** C's `%g` for a positive number: six significant digits, with ties going to the even one. */
export function formatGeneral(value: number): string {
  const [exact, power] = value.toExponential(40).split('e');
  const isEvenTie = /^\d\.\d{4}[02468]50*$/.test(exact);
  const rounded = isEvenTie ? `${exact.slice(0, 7)}e${power}` : value.toExponential(5);
  const [digits, exponent] = rounded.split('e').map(Number);
  if (exponent >= -4 && exponent < 6) return String(Number(rounded));
  return `${digits}e${exponent < 0 ? '-' : '+'}${String(Math.abs(exponent)).padStart(2, '0')}`;
}
