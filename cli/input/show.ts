import { isUtf8 } from 'node:buffer';
import { quote } from '../../protocol/quoting.ts';
import { printable } from '../../text/printable.ts';

const SHOWN_CHARACTERS = 100;
const SHOWN_NAMES = 30;

/** A value in quotes, with an escape for whatever would not be seen. */
export function show(value: string | Buffer): string {
  const isText = typeof value === 'string' || isUtf8(value);
  const text = isText ? value.toString() : value.toString('latin1');
  const start = text.slice(0, SHOWN_CHARACTERS);
  const quoted = isText ? printable(JSON.stringify(start)) : quote(start);
  return start === text ? quoted : `${quoted}...`;
}

export function showNames(names: readonly string[]): string {
  const shown = names.slice(0, SHOWN_NAMES).map(show).join(', ');
  return names.length > SHOWN_NAMES ? `${shown} and more` : shown || 'none';
}
