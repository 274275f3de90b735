import { isUtf8 } from 'node:buffer';
import { quote } from '../../protocol/quoting.ts';

const SHOWN_CHARACTERS = 100;
const SHOWN_NAMES = 30;
const INVISIBLE = /(?! )[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}]/gu;

/** A value in quotes, with an escape for whatever would not be seen. */
export function show(value: string | Buffer): string {
  const isText = typeof value === 'string' || isUtf8(value);
  const text = isText ? value.toString() : value.toString('latin1');
  const start = text.slice(0, SHOWN_CHARACTERS);
  const quoted = isText ? JSON.stringify(start).replace(INVISIBLE, escaped) : quote(start);
  return start === text ? quoted : `${quoted}...`;
}

export function showNames(names: readonly string[]): string {
  const shown = names.slice(0, SHOWN_NAMES).map(show).join(', ');
  return names.length > SHOWN_NAMES ? `${shown} and more` : shown || 'none';
}

function escaped(character: string): string {
  const hex = (character.codePointAt(0) as number).toString(16).padStart(4, '0');
  return hex.length > 4 ? `\\u{${hex}}` : `\\u${hex}`;
}
