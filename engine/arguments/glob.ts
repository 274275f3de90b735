import { refuse } from './errors.ts';

/** Matching costs at most the pattern's length times the text's. */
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
  return (text) => matches(elements, text);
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

/** Only the latest star is ever retried: whatever an earlier one could take, this one can. */
function matches(elements: readonly Element[], text: string): boolean {
  let element = 0;
  let at = 0;
  let afterStar = -1;
  let starEnd = 0;
  while (at < text.length) {
    const accepts = elements[element];
    if (element < elements.length && accepts === STAR) {
      afterStar = ++element;
      if (afterStar === elements.length) return true;
      starEnd = at;
    } else if (accepts?.(text[at])) {
      element++;
      at++;
    } else if (afterStar >= 0) {
      element = afterStar;
      at = ++starEnd;
    } else {
      return false;
    }
  }
  return elements.slice(element).every((rest) => rest === STAR);
}
