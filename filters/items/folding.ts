// The data of AS folded, which the kernel gets when a filter first needs it.

import { loadFolding } from '../../kernel/index.ts';
import { FOLD_TABLE } from './fold-table.ts';

/** U+FDFA stands for these two halves of a phrase, and in some collations only for the first. */
const [PHRASE_START, PHRASE_END] = ['صلى الله', ' عليه وسلم'];

const FIRST_SYLLABLE = 0xac00;
const [LEADS, VOWELS, TAILS] = [19, 21, 28];

let isLoaded = false;

export function prepareFolding(): void {
  if (!isLoaded) loadFolding(readTable(), PHRASE_START + PHRASE_END, PHRASE_END);
  isLoaded = true;
}

/**
 * An entry is a character or a range, and then the characters of its replacement, all in hexadecimal:
 * `c6:61.65`, or `300-362:` for none. After `>`, the first of those rises through the range: `41-5a>61`.
 */
export function readTable(): Map<number, string> {
  const table = new Map<number, string>();
  const numbersIn = (text: string): number[] =>
    (text.match(/\w+/g) ?? []).map((hex) => parseInt(hex, 16));
  for (const [, range, sign, rest] of FOLD_TABLE.matchAll(/(\S+)([:>])(\S*)/g)) {
    const [[first, last = first], codes] = [range, rest].map(numbersIn);
    for (let code = first; code <= last; code++) {
      table.set(code, String.fromCodePoint(...codes));
      if (sign === '>') codes[0]++;
    }
  }
  for (let syllable = 0; syllable < LEADS * VOWELS * TAILS; syllable++) {
    const forms = lettersOf(syllable).map((code) => table.get(code) ?? String.fromCodePoint(code));
    table.set(FIRST_SYLLABLE + syllable, forms.join(''));
  }
  return table;
}

/** A Hangul syllable's two or three letters. */
function lettersOf(syllable: number): number[] {
  const [open, tail] = [Math.floor(syllable / TAILS), syllable % TAILS];
  const letters = [0x1100 + Math.floor(open / VOWELS), 0x1161 + (open % VOWELS)];
  return tail > 0 ? [...letters, 0x11a7 + tail] : letters;
}
