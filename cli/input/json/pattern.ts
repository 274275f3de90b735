// JSON.parse builds a whole object for the sake of one field, and rounds its numbers. A regular
// expression checks an ordinary record and finds the field in a fraction of the time. It matches only
// valid JSON in which the field has one meaning; any other record is left to a real parser.

const SPACE = String.raw`[ \t\n]*`;
const PLAIN_TEXT = String.raw`[^"\\\0-\x1f]*`;
const STRING = String.raw`"${PLAIN_TEXT}(?:\\(?:["\\/bfnrt]|u[\da-fA-F]{4})${PLAIN_TEXT})*"`;
const SCALAR = String.raw`-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][+-]?\d+)?|true|false`;
const COLON = `${SPACE}:${SPACE}`;
const COMMA = `${SPACE},${SPACE}`;
/** The pattern doubles in size with each level of the values that it passes over. */
const NESTING = 3;
const MAX_PATH_KEYS = 4;

/** A longer record could overflow the stack of the regular expression. */
export const MAX_MATCHED_LENGTH = 64 * 1024;

/** Captures the field as a string with its quotes (group 1), or as a number or boolean (group 2). */
export function patternFor(field: string): RegExp | undefined {
  const path = field.split('.');
  if (path.length > MAX_PATH_KEYS || JSON.stringify(field) !== `"${field}"`) return undefined;
  return new RegExp(`^${SPACE}${objectWith(path)}${SPACE}$`);
}

function objectWith([key, ...rest]: readonly string[]): string {
  const name = key.replace(/\W/g, '\\$&');
  // A repeat of the key, a key such as "a.b" beside "a", or an escape could change which is meant.
  const other = `"(?!${name}[".])${PLAIN_TEXT}"${COLON}${anyValue(NESTING)}`;
  const wanted = rest.length > 0 ? objectWith(rest) : `(?:(${STRING})|(${SCALAR})|null)`;
  const members = `(?:${other}${COMMA})*"${name}"${COLON}${wanted}(?:${COMMA}${other})*`;
  return String.raw`\{${SPACE}${members}${SPACE}\}`;
}

function anyValue(nesting: number): string {
  if (nesting === 0) return `(?:${STRING}|${SCALAR}|null)`;
  const inner = anyValue(nesting - 1);
  const list = (open: string, element: string, close: string): string =>
    `${open}${SPACE}(?:${element}${SPACE}(?:,${SPACE}(?=[^ \\t\\n${close}])|(?=${close})))*${close}`;
  const containers = [list('\\[', inner, '\\]'), list('\\{', STRING + COLON + inner, '\\}')];
  return `(?:${STRING}|${SCALAR}|null|${containers.join('|')})`;
}
