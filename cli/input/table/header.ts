// Finds the header of a table, and with it the delimiter and the column.

import type { InputFile } from '../file.ts';
import { show, showNames } from '../show.ts';
import { isBlank, trim } from '../spaces.ts';
import { isProse } from './swallowed-rows.ts';

/** Titles and notes may come before the header, up to this many lines of them. */
export const SEARCHED_LINES = 50;

/** One of the first lines, cut at one delimiter. */
export interface Row {
  readonly line: number;
  readonly delimiter: string;
  readonly cells: readonly string[];
}

export interface Header extends Row {
  readonly column: number;
  /** Its names have spaces beside the delimiters, so spaces in the rows are layout too. */
  readonly isPadded: boolean;
}

const NAME = /^[\p{L}_][^@:=]*$/u;

const clean = (name: string): string =>
  trim(
    trim(name)
      .replace(/^#\s*/, '')
      .replace(/^"(.*)"$/, '$1'),
  );
const fold = (name: string): string => clean(name).normalize().toLowerCase();
const filledCells = ({ cells }: Row): string[] => cells.filter((cell) => !isBlank(cell));
const widest = (rows: readonly Row[]): Row | undefined =>
  rows.toSorted((a, b) => b.cells.length - a.cells.length)[0];

/** `lines` has each of the first lines, cut at each delimiter that the file may have. */
export function findHeader(lines: readonly Row[][], wanted: string, file: InputFile): Header {
  const candidates = lines.flatMap(
    (cuts) => widest(cuts.filter((row) => columnsNamed(wanted, row.cells).length > 0)) ?? [],
  );
  const [first, second] = candidates;
  // A title may be the column's very name, but it is narrower than the header right below it.
  const isTitle =
    second &&
    filledCells(first).length === 1 &&
    filledCells(second).length > 1 &&
    second.line <= first.line + 3 &&
    (first.cells.length === 1 || looksLikeNames(second));
  const header = isTitle ? second : first;
  if (lines.flat().every((row) => filledCells(row).length === 0))
    file.reject('is empty, so it has no header');
  if (!header) refuseColumn(file, wanted, likelyHeader(lines));
  const above = headerAbove(header, lines, header.cells.map(clean).includes(wanted));
  if (above) refuseColumn(file, wanted, above, header.line);

  const { cells } = header;
  const columns = columnsNamed(wanted, cells);
  if (columns.length > 1)
    file.refuse(header.line, `${columns.length} columns are named "${wanted}"`);
  warnOfDoubts({ ...header, column: columns[0] }, candidates, wanted, file);
  const isPadded =
    cells.length > 1 &&
    (cells.slice(1).every((name) => /^\s/.test(name)) || cells.every((name) => /\s$/.test(name)));
  return { ...header, column: columns[0], isPadded };
}

function warnOfDoubts(
  header: Row & { column: number },
  candidates: readonly Row[],
  wanted: string,
  file: InputFile,
): void {
  if (/^\d+$/.test(wanted) && !looksLikeNames(header))
    file.warn(
      'numbered column',
      header.line,
      `this line is taken for the header, since it has a cell "${wanted}". To take a column by its position, give --no-header too, and count from 1`,
    );
  const rival = candidates.find(
    (row) =>
      row.line > header.line &&
      row.cells.every((cell) => isBlank(cell) || NAME.test(clean(cell))) &&
      !columnsNamed(wanted, row.cells).includes(header.column),
  );
  if (rival)
    file.warn(
      'second header',
      rival.line,
      `this may be a header too, with "${wanted}" in another column. It is read as data, under the header on line ${header.line}`,
    );
}

/** The names that are exactly this one, or else those that are so in another letter case. */
export function columnsNamed(wanted: string, names: readonly string[]): number[] {
  const where = (matches: (name: string) => boolean): number[] =>
    [...names.keys()].filter((column) => matches(names[column]));
  const exact = where((name) => clean(name) === wanted);
  return exact.length > 0 ? exact : where((name) => fold(name) === fold(wanted));
}

/** The first line that is about as wide as most, for a message that lists the columns. */
export function likelyHeader(lines: readonly Row[][]): Row | undefined {
  const rows = lines.flatMap((cuts) => widest(cuts) ?? []).filter((row) => filledCells(row).length);
  const widths = rows.map((row) => filledCells(row).length).sort((a, b) => a - b);
  return rows.find((row) => filledCells(row).length >= widths[widths.length >> 1]);
}

export const namesOf = (row: Row | undefined): string =>
  showNames(row ? filledCells(row).map(clean) : []);

/** A line that makes this row data: the ID of "u2,ID" is no name if "user_id,country" is above it. */
function headerAbove(row: Row, lines: readonly Row[][], isExact: boolean): Row | undefined {
  const alike = lines.flatMap((cuts) => cuts.filter((cut) => cut.delimiter === row.delimiter));
  const isGap = (line: number): boolean =>
    alike[line - 1] !== undefined && filledCells(alike[line - 1]).length === 0;
  // An empty line sets titles apart, unless every row has one.
  if (isGap(row.line - 1) && !isGap(row.line + 1)) return undefined;
  const above = alike.slice(0, row.line - 1).filter((other) => filledCells(other).length > 0);
  if (row.cells.length === 1) {
    const words = above.filter(({ cells }) => /^[\p{L}_][\p{L}\w]*$/u.test(cells.join()));
    const isName = words.length > 1 || (!isExact && /^\p{Ll}|_/u.test(words[0]?.cells[0] ?? ''));
    return isName ? words[0] : undefined;
  }
  const asWide = above.filter(({ cells }) =>
    isExact ? cells.length === row.cells.length : cells.length >= row.cells.length,
  );
  return (
    asWide.find((other) => looksLikeNames(other) && !isTitleOver(other, row)) ??
    (looksLikeNames(row) ? undefined : asWide.find((other) => filledCells(other).length > 1))
  );
}

/** Such as "Acme, Inc.", or a heading over groups of columns, which repeats names or leaves gaps. */
function isTitleOver(title: Row, row: Row): boolean {
  const hasProse = ({ cells, delimiter }: Row): boolean =>
    isProse(cells.join(delimiter), delimiter);
  // A data frame leaves its first column unnamed.
  const names = title.cells.slice(1).map(fold);
  const hasGaps = names.some((name, at) => name === '' && !isBlank(row.cells[at + 1] ?? ''));
  const isOdd =
    hasGaps || new Set(names).size < names.length || (hasProse(title) && !hasProse(row));
  return isOdd && looksLikeNames(row);
}

/** Not a title padded with delimiters, a sentence with commas, or a note such as "Exported:,May". */
function looksLikeNames(row: Row): boolean {
  const { cells, delimiter } = row;
  const names = cells.map(clean).filter((cell) => NAME.test(cell));
  const isSentence =
    isProse(cells.join(delimiter), delimiter) && names.some((name) => name.includes(' '));
  return names.length > cells.length / 2 && !isSentence;
}

function refuseColumn(
  file: InputFile,
  wanted: string,
  header: Row | undefined,
  foundOnLine?: number,
): never {
  const found = foundOnLine
    ? `(line ${foundOnLine} has such a cell, but counts as data, since line ${header?.line} looks like a header; if that is a title, put an empty line below it)`
    : `in its first ${SEARCHED_LINES} lines`;
  const start = header
    ? `Line ${header.line} is ${show(header.cells.join(header.delimiter))}, so its columns are ${namesOf(header)}. `
    : '';
  // Column 1 of rows that were not cut would be the whole row.
  const isUncut = header?.cells.length === 1;
  file.reject(
    `has no column "${wanted}" ${found}. ${start}${isUncut ? 'If that line has several cells, name their --delimiter. Otherwise, to' : 'To'} take a column by its position, give --no-header and --column NUMBER`,
  );
}
