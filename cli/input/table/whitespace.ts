import { isBlank, trim, withoutComment } from '../spaces.ts';
import type { Splitter } from './splitter.ts';

/** For cells with any number of spaces or tabs between them, as in a hosts file. */
export class WhitespaceSplitter implements Splitter {
  readonly isInsideRow = false;

  constructor(private readonly comment: string | undefined) {}

  split(line: string): string[] {
    const row = this.comment === undefined ? line : withoutComment(line, this.comment);
    return isBlank(row) ? [] : trim(row).split(/[ \t]+/);
  }

  valueOf(cells: readonly string[], column: number): string {
    return cells[column];
  }

  ownsSpaces(): boolean {
    return false;
  }

  finish(): void {}
}
