// Tells what a file is when no option says. Whole rows that are loaded as items are never found.

import type { InputFile } from '../file.ts';
import { type Format, type InputOptions, leavingOut } from '../options.ts';
import { show } from '../show.ts';
import { DELIMITERS, delimiterOfName, hasEscapes } from '../table/delimiters.ts';
import { type Lines, stringsOf } from '../text.ts';

const JSON_EXTENSIONS = ['json', 'jsonl', 'ndjson'];
const JSON_OBJECT = /^\s*\{\s*"[^"]*"\s*:/;
const JSON_ARRAY_OF_OBJECTS = /^\s*\[\s*\{\s*"[^"]*"\s*:/;
/** An array of values that goes on past its first line. */
const JSON_ARRAY_OF_LINES = /^\s*\[\s*(\n\s*["\d]|".*",\s*\n)/;
const QUOTED_CELL = /^=?"/;
/** A title or a footer need not look like the rows. */
const MOST = 0.8;

/** Lists whose delimiter is common inside items too, so that only the whole line shows them. */
const LISTS: readonly (readonly [line: RegExp, options: string])[] = [
  [/^([0-9a-f]{8,}:\d+|[^\s@:]+@[^\s@:]+:.+)$/i, '--delimiter : --no-header --column 1'],
  [
    /^(\d+(\.\d+){3}|[\da-f]*::[\da-f]*)\s+[a-z\d]/i,
    '--delimiter whitespace --no-header --column 2',
  ],
  [/^[0-9a-f]{32,} +\S/i, '--delimiter whitespace --no-header --column 1'],
  [/^\[(\s*".*"\s*\]$|[\d\s]+,[\d\s,]+\]$)/, '--format json'],
  [/^".*"$/, '--format csv --no-header --column 1'],
];

const isTrueOfMost = (lines: readonly string[], holds: (line: string) => boolean): boolean =>
  lines.length > 0 && lines.filter(holds).length >= MOST * lines.length;

/** `lines` are the file's first, without blank ones and comments. */
export function detectFormat(file: InputFile, lines: readonly string[]): Format {
  const start = lines.slice(0, 5).join('\n');
  const isJson = JSON_EXTENSIONS.includes(file.extension)
    ? /^\s*[[{"]/.test(start)
    : JSON_ARRAY_OF_OBJECTS.test(start) ||
      JSON_ARRAY_OF_LINES.test(start) ||
      (/^\s*\{\s*\n/.test(start) && JSON_OBJECT.test(start)) ||
      isTrueOfMost(lines, (line) => JSON_OBJECT.test(line));
  if (isJson) return 'json';
  const own = delimiterOfName(file);
  if (own === undefined) return 'lines';
  const hasCells = lines.some((line) => line.includes(own) || QUOTED_CELL.test(line));
  // A .csv may have semicolons or tabs. Under a header with none, they are part of the values.
  const hasOtherCells = (delimiter: string): boolean =>
    lines[0].includes(delimiter) && isTrueOfMost(lines, (line) => line.includes(delimiter));
  return hasCells || (own === ',' && lines.length > 0 && DELIMITERS.some(hasOtherCells))
    ? 'csv'
    : 'lines';
}

/** For a file that is about to be read as whole lines, though nobody asked for that. */
export function warnIfRows(file: InputFile, sampled: readonly string[], inUse: InputOptions): void {
  const lines = sampled.filter((line) => !line.startsWith('#'));
  const rows = lines.length > 2 ? lines.slice(1) : lines;
  const listed = LISTS.find(([pattern]) => isTrueOfMost(rows, (line) => pattern.test(line)));
  const delimiter = DELIMITERS.find((each) =>
    isTrueOfMost(rows, (line) => line.trim().includes(each)),
  );
  const options =
    delimiter === undefined || lines[0].startsWith('[')
      ? listed?.[1]
      : `--delimiter ${delimiter === '\t' ? 'tab' : `'${delimiter}'`} and --column`;
  if (options === undefined) return;
  const hasComments = lines.length < sampled.length && inUse.comment === undefined;
  const more = options.includes('json')
    ? leavingOut(inUse, 'json')
    : hasComments && options.includes('--no-header')
      ? " --comment '#'"
      : '';
  file.warnings.add(
    'rows',
    `${file.name}: each whole line is taken as one item, such as ${show(rows[0])}. For a part of it, give ${options}${more}; if whole lines are meant, --format lines`,
  );
}

/** COPY of one column looks like plain lines, until a value has a backslash or is null. */
export function warnIfEscaped(file: InputFile, lines: Lines): void {
  if (file.warnings.has('escapes') || !lines.bytes.includes('\\')) return;
  const texts = stringsOf(lines);
  const index = texts.findIndex(hasEscapes);
  if (index >= 0)
    file.warn(
      'escapes',
      lines.firstLine + index,
      `${show(texts[index])} is taken as written. If the file is from PostgreSQL's COPY or from MySQL, give --format pg; if not, --format lines`,
    );
}

/** A file that is named as a table is read as lines only for as long as it has one unquoted column. */
export function requireOneColumn(file: InputFile, lines: Lines): void {
  const delimiter = delimiterOfName(file);
  if (delimiter === undefined || ![delimiter, '"', '\\'].some((mark) => lines.bytes.includes(mark)))
    return;
  for (const [index, line] of stringsOf(lines).entries()) {
    const way =
      line.includes(delimiter) || QUOTED_CELL.test(line)
        ? 'is not one unquoted value. Give --column'
        : delimiter === '\t' && hasEscapes(line) && 'has backslash escapes. Give --format pg';
    if (way)
      file.refuse(
        lines.firstLine + index,
        `${show(line)} ${way}, or --format lines for whole lines`,
      );
  }
}
