// Two stray quotes make a valid cell of all the rows between them. Only its look gives it away.

import { isBlank } from '../spaces.ts';
import { LINE_END } from '../text.ts';
import type { CsvDialect } from './csv.ts';

const isNumber = (text: string): boolean => /^\s*\d+\s*$/.test(text);

/** Whether each delimiter has a space after it, as a comma in a sentence does. */
export function isProse(text: string, delimiter: string): boolean {
  const [, ...later] = text.split(delimiter);
  return later.length > 0 && later.every((part) => part.startsWith(' '));
}

/** Whether the lines of a cell would be whole rows, if its quotes were ordinary characters. */
export function holdsRows(
  cells: readonly string[],
  column: number,
  { delimiter, width, isPadded }: CsvDialect,
): boolean {
  const [first, ...later] = cells[column].split(LINE_END);
  if (later.length === 0 || width < 2) return false;
  const cellsIn = (text: string): number => text.split(delimiter).length;
  // The row goes on after the cell's last line.
  const cellsAfter = cells.length - column - 1;
  const hasNumberedRows = column > 0 && isNumber(cells[0]);
  // A row may leave out its empty cells at the end, and then only its number shows it.
  const isAsWide = (count: number): boolean =>
    count === width || (hasNumberedRows && count > 1 && count < width);
  const rows = later.filter(
    (line, index) =>
      isAsWide(cellsIn(line) + (index === later.length - 1 ? cellsAfter : 0)) &&
      (isPadded || !isProse(line, delimiter)) &&
      (!hasNumberedRows || isNumber(line.split(delimiter, 1)[0])),
  ).length;
  const startsAsRow = column + cellsIn(first) >= width;
  const lines = later.filter((line) => !isBlank(line)).length;
  return rows > 0 && 2 * rows >= lines && (rows > 1 || startsAsRow || cells.length !== width);
}
