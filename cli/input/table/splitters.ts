import type { InputOptions } from '../options.ts';
import { CsvSplitter } from './csv.ts';
import { PgSplitter } from './pg.ts';
import type { RowReport, RowShape, Splitter } from './splitter.ts';
import { WhitespaceSplitter } from './whitespace.ts';

export function splitterFor(
  shape: RowShape,
  { format, comment, quotes, spaces }: InputOptions,
  report: RowReport,
): Splitter {
  const { delimiter, width } = shape;
  if (delimiter === 'whitespace') return new WhitespaceSplitter(comment, report);
  if (format === 'pg') return new PgSplitter(delimiter, shape.returnEndsRow, report);
  const isPadded = spaces === undefined ? shape.isPadded : spaces === 'trim';
  const mayBePg = format === undefined && delimiter === '\t';
  return new CsvSplitter({ delimiter, width, quotes, isPadded, mayBePg }, report);
}
