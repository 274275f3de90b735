import { isIP } from 'node:net';
import { isBlank, trim, withoutComment } from '../spaces.ts';
import type { RowReport, Splitter } from './splitter.ts';

/** For cells with any number of spaces or tabs between them, as in a hosts file. */
export class WhitespaceSplitter implements Splitter {
  readonly isInsideRow = false;

  constructor(
    private readonly comment: string | undefined,
    private readonly report: RowReport,
  ) {}

  split(line: string): string[] {
    const row = this.comment === undefined ? line : withoutComment(line, this.comment);
    return isBlank(row) ? [] : trim(row).split(/[ \t]+/);
  }

  valueOf(cells: readonly string[], column: number): string {
    if (column === 1 && cells.length > 2 && isIP(cells[0]) && /^[a-z][\w.-]*$/i.test(cells[2]))
      this.report.warn('more hosts', 'this address has several names, and only the first is taken');
    return cells[column];
  }

  ownsSpaces(): boolean {
    return false;
  }

  finish(): void {}
}
