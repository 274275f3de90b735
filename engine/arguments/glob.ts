import { refuse } from './errors.ts';

/** Matching costs one operation for each character of the text and each 32 of the pattern. */
export const MAX_PATTERN_BYTES = 1024;

const STAR = undefined;
/** One position of a pattern: the characters it takes, or a star. */
type Element = ((char: string) => boolean) | typeof STAR;

/** Compiles one of Redis's patterns: `*`, `?`, `[a-c]`, `[^a]` and backslash escapes. */
export function compileGlob(pattern: string): (text: string) => boolean {
  if (pattern.length > MAX_PATTERN_BYTES)
    refuse(`ERR a pattern is limited to ${MAX_PATTERN_BYTES} bytes`);
  // ACLs match a key in every call, and most patterns are a name or a prefix.
  const [, literal, star] = /^([^*?[\\]*)(\*?)$/.exec(pattern) ?? [];
  if (literal !== undefined)
    return star ? (text) => text.startsWith(literal) : (text) => text === literal;
  const rest = [...pattern];
  const elements: Element[] = [];
  while (rest.length > 0) elements.push(takeElement(rest));
  return matcherOf(elements);
}

function takeElement(rest: string[]): Element {
  const first = rest.shift();
  if (first === '*') return STAR;
  if (first === '?') return () => true;
  if (first === '[') return takeClass(rest);
  const literal = first === '\\' ? (rest.shift() ?? first) : first;
  return (char) => char === literal;
}

/** A class that is never closed runs to the end of the pattern, as in Redis. */
function takeClass(rest: string[]): Element {
  const isNegated = rest[0] === '^';
  if (isNegated) rest.shift();
  const ranges: string[][] = [];
  for (let first = rest.shift(); first !== undefined && first !== ']'; first = rest.shift()) {
    if (first === '\\' && rest.length > 0) ranges.push(Array(2).fill(rest.shift()));
    else if (rest[0] === '-' && rest.length > 1) ranges.push([first, rest.splice(0, 2)[1]].sort());
    else ranges.push([first, first]);
  }
  return (char) => ranges.some(([low, high]) => char >= low && char <= high) !== isNegated;
}

/**
 * Follows every way to match at once (Baeza-Yates and Gonnet's shift-and). Bit `i` of the state says
 * that the text so far can match the first `i` elements that are not stars.
 */
function matcherOf(elements: readonly Element[]): (text: string) => boolean {
  const tests = elements.filter((element) => element !== STAR);
  const newBits = (): Int32Array => new Int32Array((tests.length >> 5) + 1);
  const set = (bits: Int32Array, bit: number): void => {
    bits[bit >> 5] |= 1 << bit;
  };
  // A star lets a bit stay set, whatever the character.
  const stays = newBits();
  let matched = 0;
  for (const element of elements) {
    if (element === STAR) set(stays, matched);
    else matched++;
  }
  const advancesBy: Int32Array[] = [];
  const advancesOf = (code: number): Int32Array => {
    advancesBy[code] = newBits();
    for (const [at, test] of tests.entries())
      if (test(String.fromCharCode(code))) set(advancesBy[code], at + 1);
    return advancesBy[code];
  };
  const state = newBits();
  return (text) => {
    state.fill(0)[0] = 1;
    for (let at = 0, alive = 1; at < text.length && alive !== 0; at++) {
      const code = text.charCodeAt(at);
      const advances = advancesBy[code] ?? advancesOf(code);
      alive = 0;
      for (let word = 0, carry = 0; word < state.length; word++) {
        const bits = state[word];
        state[word] = (((bits << 1) | carry) & advances[word]) | (bits & stays[word]);
        alive |= state[word];
        carry = bits >>> 31;
      }
    }
    return (state[matched >> 5] & (1 << matched)) !== 0;
  };
}
