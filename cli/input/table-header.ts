// Finds the header of a CSV or TSV file, and with it the delimiter.

import { parse } from 'csv-parse/sync';
import { Exit, fail } from '../failure.ts';
import { trim } from './batch.ts';
import type { InputFile } from './bytes.ts';

const DELIMITERS = [',', ';', '\t', '|'];
/** Titles and notes may come before the header, up to this many lines of them. */
const SEARCHED_LINES = 50;

export interface Header {
  readonly line: number;
  readonly delimiter: string;
  readonly names: readonly string[];
  readonly column: number;
  /** Its names have spaces beside the delimiters, so spaces in the rows are layout too. */
  readonly isPadded: boolean;
}

function split(line: string, delimiter: string): string[] {
  try {
    return parse(line, { delimiter, relax_quotes: true })[0] ?? [];
  } catch {
    return [];
  }
}

const clean = (name: string): string =>
  trim(
    trim(name)
      .replace(/^#\s*/, '')
      .replace(/^"(.*)"$/, '$1'),
  );
const fold = (name: string): string => clean(name).normalize().toLowerCase();

export function findHeader(start: Buffer, wanted: string, file: InputFile): Header {
  const lines = start.toString().split('\n', SEARCHED_LINES);
  const candidates = lines.flatMap((text, index) => {
    const splits = DELIMITERS.map((delimiter) => ({
      line: index + 1,
      delimiter,
      names: split(text, delimiter),
    }));
    const matching = splits.filter(({ names }) =>
      names.some((name) => fold(name) === fold(wanted)),
    );
    return matching.sort((a, b) => b.names.length - a.names.length).slice(0, 1);
  });
  // A title may be the column's very name, but it is narrower than the header right below it.
  const width = ({ names }: { names: string[] }): number =>
    names.filter((name) => trim(name) !== '').length;
  const [first, second] = candidates;
  const header =
    first && second && width(first) === 1 && width(second) > 1 && second.line <= first.line + 3
      ? second
      : first;
  if (!header) {
    const shown = JSON.stringify(lines.find((line) => trim(line) !== '')?.slice(0, 200) ?? '');
    fail(
      Exit.input,
      `${file.name} has no column "${wanted}" in its first ${SEARCHED_LINES} lines; it starts with ${shown}`,
    );
  }
  const { names } = header;
  const columnsWhere = (matches: (name: string) => boolean): number[] =>
    [...names.keys()].filter((column) => matches(names[column]));
  const exact = columnsWhere((name) => clean(name) === wanted);
  const columns = exact.length > 0 ? exact : columnsWhere((name) => fold(name) === fold(wanted));
  if (columns.length > 1)
    file.refuse(header.line, `${columns.length} columns are named "${wanted}"`);
  const isPadded =
    names.length > 1 &&
    (names.slice(1).every((name) => /^\s/.test(name)) || names.every((name) => /\s$/.test(name)));
  return { ...header, column: columns[0], isPadded };
}
