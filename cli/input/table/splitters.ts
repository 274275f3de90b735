import { type InputOptions, leavingOut } from '../options.ts';
import { CsvSplitter } from './csv.ts';
import { PgSplitter } from './pg.ts';
import type { RowReport, RowShape, Splitter } from './splitter.ts';
import { WhitespaceSplitter } from './whitespace.ts';

export function splitterFor(shape: RowShape, options: InputOptions, report: RowReport): Splitter {
  const { format, column, comment, quotes, spaces } = options;
  const { delimiter, width } = shape;
  if (delimiter === 'whitespace') return new WhitespaceSplitter(comment, report);
  if (format === 'pg') {
    // Only the pg format needs no --column for a list of one value a line.
    const unescaped =
      column === undefined
        ? `lines${leavingOut(options, 'lines')}, or for a table --format tsv and --column`
        : 'tsv';
    return new PgSplitter(delimiter, shape.returnEndsRow, `--format ${unescaped}`, report);
  }
  const isPadded = spaces === undefined ? shape.isPadded : spaces === 'trim';
  const mayBePg = format === undefined && delimiter === '\t';
  const asPg = mayBePg ? `--format pg${leavingOut(options, 'pg')}` : undefined;
  return new CsvSplitter({ delimiter, width, quotes, isPadded, asPg }, report);
}
