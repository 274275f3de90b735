import type { ItemType } from '../../filters/filter.ts';
import { ITEM_TYPES, itemTypeNamed } from '../../filters/items/types.ts';
import { Exit, fail } from '../shell/failure.ts';
import type { Option, Values } from '../shell/subcommand.ts';

const FORMATS = ['lines', 'csv', 'tsv', 'pg', 'json', 'parquet'] as const;
const SPACES = ['keep', 'trim'] as const;
const DECODINGS = ['hex', 'base64'] as const;
const QUOTES = ['none', 'trust'] as const;

export type Format = (typeof FORMATS)[number];
/** What to do with spaces around an item. Unless told, we refuse to guess. */
export type Spaces = (typeof SPACES)[number] | 'keep at the end' | undefined;

export const INPUT_OPTIONS: Record<string, Option> = {
  format: {
    value: 'NAME',
    help: `${FORMATS.join(', ')}; by default, told from the file. pg is the text of PostgreSQL's COPY and mysql --batch.`,
  },
  column: {
    value: 'NAME',
    help: 'Take this column of a table or Parquet file; with --no-header, its number from 1.',
  },
  'no-header': { help: "The table's first row is data." },
  delimiter: { value: 'CHAR', help: 'What separates cells: a character, tab, or whitespace.' },
  comment: { value: 'CHAR', help: 'Leave out comments, which start with this character.' },
  quotes: {
    value: QUOTES.join('|'),
    help: 'Take quotes as ordinary characters; or trust quoted cells even if they look like rows.',
  },
  field: { value: 'NAME', help: 'Take this field of each JSON object; a.b is the b inside a.' },
  'skip-missing': { help: 'Leave out the objects that lack the field.' },
  encoding: {
    value: 'NAME',
    help: 'For a file in neither UTF-8 nor UTF-16, such as windows-1252.',
  },
  spaces: {
    value: SPACES.join('|'),
    help: 'What to do with spaces around an item; by default, stop and ask.',
  },
  raw: { help: 'Take each line, up to its LF, as the bytes that it is.' },
};

/** These go with any format. */
export const VALUE_OPTIONS: Record<string, Option> = {
  as: {
    value: 'TYPE',
    help: "Which items are equal: bytes, integer, uuid, or folded for text that ignores case and accents. By default the filter's, or bytes.",
  },
  decode: {
    value: DECODINGS.join('|'),
    help: 'Take the bytes that each value spells, with or without \\x or 0x.',
  },
};

const TABLE_OPTIONS = ['column', 'no-header', 'delimiter', 'comment', 'encoding', 'spaces'];
/** The options that mean something to each format. */
const APPLICABLE: Record<Format, readonly string[]> = {
  lines: ['comment', 'encoding', 'spaces'],
  csv: [...TABLE_OPTIONS, 'quotes'],
  tsv: [...TABLE_OPTIONS, 'quotes'],
  pg: TABLE_OPTIONS,
  json: ['field', 'skip-missing', 'encoding', 'spaces'],
  parquet: ['column', 'field', 'spaces'],
};

export interface InputOptions {
  readonly format: Format | undefined;
  /** The format that the other options point to. Only a Parquet file overrules it. */
  readonly impliedFormat: Format | undefined;
  readonly column: string | undefined;
  readonly hasHeader: boolean;
  /** One character, or "whitespace". */
  readonly delimiter: string | undefined;
  readonly comment: string | undefined;
  readonly quotes: (typeof QUOTES)[number] | undefined;
  readonly field: string | undefined;
  readonly skipsMissing: boolean;
  readonly encoding: string | undefined;
  readonly spaces: Spaces;
  readonly isRaw: boolean;
  readonly itemType: ItemType | undefined;
  readonly decode: (typeof DECODINGS)[number] | undefined;
  /** The names of those in use, apart from --format, --raw, --as and --decode. */
  readonly given: readonly string[];
}

export function parseInputOptions(values: Values): InputOptions {
  const format = choice(values, 'format', FORMATS);
  const as = choice(
    { as: values.as?.toLowerCase() },
    'as',
    ITEM_TYPES.map(({ name }) => name),
  );
  const { column, field, delimiter } = values;
  const hasHeader = values['no-header'] === undefined;
  const isTable = !hasHeader || (column ?? delimiter ?? values.quotes) !== undefined;
  const impliedFormat = format ?? (field !== undefined ? 'json' : isTable ? 'csv' : undefined);
  const given = Object.keys(INPUT_OPTIONS).filter(
    (name) => values[name] !== undefined && name !== 'format' && name !== 'raw',
  );
  checkCombination(values, given, impliedFormat);
  if (!hasHeader && column !== undefined && !/^[1-9]\d*$/.test(column))
    fail(Exit.usage, `with --no-header, --column takes a number from 1, not "${column}"`);
  return {
    format,
    impliedFormat,
    column,
    hasHeader,
    delimiter: parseDelimiter(delimiter),
    comment: character('comment', values.comment),
    quotes: choice(values, 'quotes', QUOTES),
    field,
    skipsMissing: values['skip-missing'] !== undefined,
    encoding: values.encoding,
    spaces: choice(values, 'spaces', SPACES),
    isRaw: values.raw !== undefined,
    itemType: as === undefined ? undefined : itemTypeNamed(as),
    decode: choice(values, 'decode', DECODINGS),
    given,
  };
}

/** Completes advice that leads to another format, by naming the options that must then go. */
export function leavingOut({ given }: InputOptions, format: Format): string {
  const stray = given.filter((name) => !APPLICABLE[format].includes(name));
  return stray.length > 0 ? ` without ${stray.map((name) => `--${name}`).join(' or ')}` : '';
}

function checkCombination(
  values: Values,
  given: readonly string[],
  format: Format | undefined,
): void {
  if (values.raw && (given.length > 0 || (format ?? 'lines') !== 'lines'))
    fail(Exit.usage, '--raw takes whole lines as they are, so it goes with no other input option');
  if (given.includes('column') && given.includes('field'))
    fail(Exit.usage, '--column and --field cannot be used together');
  if (given.includes('skip-missing') && !given.includes('field'))
    fail(Exit.usage, '--skip-missing goes with --field');
  const stray = format && given.find((name) => !APPLICABLE[format].includes(name));
  if (stray) fail(Exit.usage, `--${stray} does not apply to the ${format} format`);
}

function choice<Name extends string>(
  values: Values,
  option: string,
  names: readonly Name[],
): Name | undefined {
  const value = values[option] as Name | undefined;
  if (value === undefined || names.includes(value)) return value;
  fail(Exit.usage, `--${option} takes ${names.slice(0, -1).join(', ')} or ${names.at(-1)}`);
}

function parseDelimiter(text: string | undefined): string | undefined {
  if (text === 'tab' || text === '\\t') return '\t';
  return text === 'whitespace' ? text : character('delimiter', text);
}

function character(option: string, text: string | undefined): string | undefined {
  if (text === undefined || /^[^"\\\r\n]$/u.test(text)) return text;
  fail(Exit.usage, `--${option} takes one character, which is no quote, backslash or line end`);
}
