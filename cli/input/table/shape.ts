// Works out, from the options and the first lines, how a table is to be read.

import type { InputFile } from '../file.ts';
import { type InputOptions, leavingOut } from '../options.ts';
import type { Sample } from '../sample.ts';
import { show } from '../show.ts';
import { isBlank } from '../spaces.ts';
import { DELIMITERS, delimiterOfName } from './delimiters.ts';
import { findHeader, likelyHeader, namesOf, type Row, SEARCHED_LINES } from './header.ts';
import type { RowReport, RowShape } from './splitter.ts';
import { splitterFor } from './splitters.ts';

export interface TableShape extends RowShape {
  /** 0 without a header. */
  readonly headerLine: number;
  readonly column: number;
  /** The header's cells. */
  readonly cells?: readonly string[];
}

const QUOTED = /^".*"$/;

/** For trying a delimiter, which may well be the wrong one. */
const TRIAL: RowReport = {
  refuse(problem) {
    throw new SyntaxError(problem);
  },
  warn() {},
};

export function shapeOf(sample: Sample, file: InputFile, options: InputOptions): TableShape {
  const { column, comment, format, hasHeader } = options;
  const { lineEnds } = sample;
  const lines = sample.lines.map((line) => (comment && line.startsWith(comment) ? '' : line));
  const delimiters = possibleDelimiters(options);
  const returnEndsRow = lineEnds.every((lineEnd) => lineEnd === '\r');
  // A title need not be a whole row, so each line that may be the header is cut by itself.
  const firstLines = lines.slice(0, SEARCHED_LINES).map((text, index) =>
    delimiters.map((delimiter): Row => {
      const [cells = []] = tryRows({ lines: [text], lineEnds: [] }, delimiter, true, options);
      return { line: index + 1, delimiter, cells };
    }),
  );
  if (hasHeader && column !== undefined) {
    const header = findHeader(firstLines, column, file);
    if (format === 'pg' && header.cells.every((name) => QUOTED.test(name)))
      file.refuse(
        header.line,
        'the names are in quotes, which the pg format does not use: give --format tsv',
      );
    return { ...header, headerLine: header.line, width: header.cells.length, returnEndsRow };
  }

  const cuts = delimiters.map((delimiter) => ({
    delimiter,
    width: commonWidth(tryRows({ lines, lineEnds }, delimiter, returnEndsRow, options)),
  }));
  const cut = chooseCut(cuts, file, column !== undefined);
  // COPY writes no header unless it is asked to.
  const isOnlyColumn = cut.width <= 1 && (!hasHeader || format === 'pg' || lines.every(isBlank));
  if (column === undefined && !isOnlyColumn) {
    const choice = hasHeader
      ? `it has ${namesOf(likelyHeader(firstLines))}. Without a header, give --no-header and --column NUMBER`
      : `a number from 1 to ${cut.width}`;
    file.reject(
      `is a table, so say which --column to take: ${choice}; for whole lines, --format lines${leavingOut(options, 'lines')}`,
    );
  }
  return { ...cut, headerLine: 0, column: Number(column ?? 1) - 1, isPadded: false, returnEndsRow };
}

export function describe(shape: TableShape, { format, column }: InputOptions): string {
  const { delimiter, headerLine, width } = shape;
  const kind = format ?? { whitespace: 'table', '\t': 'tsv' }[delimiter] ?? 'csv';
  const header = headerLine > 0 ? `named ${show(column ?? '')} on line ${headerLine}` : 'no header';
  const cells = width > 1 ? `delimiter ${show(delimiter)}, ` : '';
  return `${kind}, ${cells}column ${shape.column + 1} of ${width}, ${header}`;
}

function possibleDelimiters({ delimiter, format }: InputOptions): readonly string[] {
  if (delimiter !== undefined) return [delimiter];
  return format === 'tsv' || format === 'pg' ? ['\t'] : DELIMITERS;
}

/** The rows that a delimiter gives, up to the first that it cannot. */
function tryRows(
  { lines, lineEnds }: Sample,
  delimiter: string,
  returnEndsRow: boolean,
  options: InputOptions,
): string[][] {
  const shape = { delimiter, width: 0, isPadded: false, returnEndsRow };
  const splitter = splitterFor(shape, { ...options, spaces: 'keep' }, TRIAL);
  const rows: string[][] = [];
  try {
    for (const [index, line] of lines.entries()) {
      const cells = splitter.split(line, lineEnds[index] ?? '\n');
      if (cells) rows.push(cells);
    }
  } catch (error) {
    if (!(error instanceof SyntaxError)) throw error;
  }
  return rows;
}

function commonWidth(rows: readonly string[][]): number {
  const widths = rows.filter((cells) => !cells.every(isBlank)).map(({ length }) => length);
  return widths.sort((a, b) => a - b)[widths.length >> 1] ?? 0;
}

/** With no header to show the delimiter, it is the one that cuts most rows. The file's name only breaks a harmless tie. */
function chooseCut<Cut extends Pick<RowShape, 'delimiter' | 'width'>>(
  cuts: readonly Cut[],
  file: InputFile,
  mustBeSure: boolean,
): Cut {
  const cutting = cuts.filter(({ width }) => width > 1);
  const likely = cutting.length > 0 ? cutting : cuts;
  const named = likely.find(({ delimiter }) => delimiter === delimiterOfName(file));
  if (cutting.length > 1 && mustBeSure)
    file.reject(
      `could be cut at ${cutting.map(({ delimiter }) => show(delimiter)).join(' or ')}: give --delimiter`,
    );
  return named ?? likely[0];
}
