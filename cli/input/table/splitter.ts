/** Cuts the lines of one kind of table into cells. */
export interface Splitter {
  /** Whether the last line left a row unfinished. */
  readonly isInsideRow: boolean;
  /** Takes the next line. Returns the cells of the row that it ends, if it ends one. */
  split(line: string, lineEnd: string): string[] | undefined;
  /** The value that a cell of the last row stands for. */
  valueOf(cells: readonly string[], column: number): string;
  /** Whether spaces around that value are surely part of it. */
  ownsSpaces(column: number): boolean;
  /** Call at the end of the file. */
  finish(): void;
}

/** How a splitter reports on the row that it is reading. */
export interface RowReport {
  refuse(problem: string): never;
  warn(kind: string, problem: string): void;
}

export interface RowShape {
  readonly delimiter: string;
  /** The cells in a row, or 0 if that is not known yet. */
  readonly width: number;
  /** Whether spaces beside a delimiter are only layout. */
  readonly isPadded: boolean;
  /** MySQL leaves a CR in a value as it is, so a CR alone ends its rows only in a file with no LF. */
  readonly returnEndsRow: boolean;
}
