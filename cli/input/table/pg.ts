// The text format of PostgreSQL's COPY, and of MySQL's batch mode and INTO OUTFILE: backslash
// escapes, \N for null, and no quoting.

import { isUtf8 } from 'node:buffer';
import { show } from '../show.ts';
import { MAX_LINE_BYTES } from '../text.ts';
import type { RowReport, Splitter } from './splitter.ts';

const NULL = '\\N';
const END_OF_DATA = '\\.';
const ESCAPE = /\\(x[\da-fA-F]{1,2}|[0-7]{1,3}|.)/gs;
const LETTERS: Record<string, string> = { b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' };

export class PgSplitter implements Splitter {
  /** The earlier lines of an unfinished row. */
  private start = '';
  private firstEnd: string | undefined;

  constructor(
    private readonly delimiter: string,
    private readonly returnEndsRow: boolean,
    /** The options that read the same values with no escapes. */
    private readonly asUnescaped: string,
    private readonly report: RowReport,
  ) {}

  get isInsideRow(): boolean {
    return this.start !== '';
  }

  split(line: string, lineEnd: string): string[] | undefined {
    if (endsInEscape(line) || (lineEnd === '\r' && !this.returnEndsRow)) {
      this.start += line + lineEnd;
      if (this.start.length > MAX_LINE_BYTES)
        this.report.refuse(`the row is longer than ${MAX_LINE_BYTES} characters`);
      return undefined;
    }
    this.firstEnd ??= lineEnd;
    if (lineEnd !== this.firstEnd)
      this.report.warn(
        'mixed line ends',
        'only some rows end in CR, which is dropped. MySQL writes a value that ends in CR so: export HEX(column), and give --decode hex',
      );
    const row = this.start + line;
    this.start = '';
    if (row === END_OF_DATA) return [];
    const parts = row.split(this.delimiter);
    return row.includes('\\') ? this.joinEscaped(parts) : parts;
  }

  valueOf(cells: readonly string[], column: number): string {
    const cell = cells[column];
    if (!cell.includes('\\')) return cell;
    if (cell === NULL) return '';
    // An escape may give one byte of a character, so they are undone in bytes.
    const text = Buffer.from(cell).toString('latin1');
    const bytes = Buffer.from(
      text.replace(ESCAPE, (_, code) => this.unescaped(code, cell)),
      'latin1',
    );
    return isUtf8(bytes) ? bytes.toString() : this.report.refuse(`${show(cell)} is not UTF-8`);
  }

  ownsSpaces(): boolean {
    return true;
  }

  finish(): void {
    if (this.isInsideRow) this.report.refuse('the file ends inside this row');
  }

  /** Undoes the cuts at delimiters that have a backslash before them. */
  private joinEscaped(parts: readonly string[]): string[] {
    const cells: string[] = [];
    let start = '';
    for (const part of parts) {
      const goesOn = endsInEscape(part);
      if (!goesOn) cells.push(start + part);
      start = goesOn ? start + part + this.delimiter : '';
    }
    return cells;
  }

  private unescaped(code: string, cell: string): string {
    if (/^0\d/.test(code))
      this.report.refuse(
        `\\${code} is an octal number to PostgreSQL, but a zero byte and digits to MySQL: export this column as CSV, and give --format csv`,
      );
    if (/^[0-7]/.test(code)) return String.fromCharCode(Number.parseInt(code, 8));
    if (code.length > 1) return String.fromCharCode(Number.parseInt(code.slice(1), 16));
    if (code in LETTERS) return LETTERS[code];
    // Both would read \s as s, but neither writes it, so the file is of another kind.
    if (/\w/.test(code) && code !== this.delimiter)
      this.report.refuse(
        `\\${code} in ${show(cell)} is no escape. If backslashes are ordinary characters, give ${this.asUnescaped}`,
      );
    return code;
  }
}

/** Whether it ends in an odd number of backslashes. */
function endsInEscape(text: string): boolean {
  let at = text.length;
  while (at > 0 && text[at - 1] === '\\') at--;
  return (text.length - at) % 2 === 1;
}
