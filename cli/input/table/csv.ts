// CSV and its relatives. A general parser either refuses the 12" that real files have in a cell,
// or lets one stray quote swallow rows. This one takes the first and stops at the second.

import type { InputOptions } from '../options.ts';
import { show } from '../show.ts';
import { isBlank } from '../spaces.ts';
import { MAX_LINE_BYTES } from '../text.ts';
import { hasEscapes } from './delimiters.ts';
import type { RowReport, RowShape, Splitter } from './splitter.ts';
import { holdsRows } from './swallowed-rows.ts';

const IF_UNQUOTED = 'If quotes are ordinary characters in this file, give --quotes none';
const NEVER_CLOSED = `a quote is opened and never closed. ${IF_UNQUOTED}`;

/** A "loose" cell goes on after its closing quote, as in: "Weird Al" Yankovic */
type Form = 'plain' | 'quoted' | 'loose';
const ALL_PLAIN: Form[] = [];

export interface CsvDialect extends Omit<RowShape, 'returnEndsRow'> {
  readonly quotes: InputOptions['quotes'];
  /** If the file may really be in the pg format, where a backslash starts an escape: the options for that. */
  readonly asPg: string | undefined;
}

export class CsvSplitter implements Splitter {
  private cells: string[] = [];
  private forms = ALL_PLAIN;
  /** What the earlier lines hold of a quoted cell that is still open. */
  private open: string | undefined;
  /** The length of the row's earlier lines. */
  private rowLength = 0;
  /** The forms seen of values that needed no quotes. */
  private readonly freeForms = new Set<Form>();

  constructor(
    private readonly dialect: CsvDialect,
    private readonly report: RowReport,
  ) {}

  get isInsideRow(): boolean {
    return this.open !== undefined;
  }

  split(line: string, lineEnd: string): string[] | undefined {
    const { delimiter, isPadded, quotes } = this.dialect;
    if (this.open === undefined) {
      if (quotes === 'none' || !line.includes('"')) {
        this.forms = ALL_PLAIN;
        return isPadded ? line.split(delimiter).map((cell) => cell.trim()) : line.split(delimiter);
      }
      this.cells = [];
      this.forms = [];
      this.rowLength = 0;
    }
    for (let at = 0; at <= line.length; at += delimiter.length) {
      at = this.readCell(line, at);
      if (this.open === undefined) continue;
      this.open += lineEnd;
      this.rowLength += line.length + 1;
      return this.rowLength > MAX_LINE_BYTES
        ? this.report.refuse(`${NEVER_CLOSED}. A row is limited to ${MAX_LINE_BYTES} characters`)
        : undefined;
    }
    if (this.rowLength > 0 && quotes !== 'trust') this.checkLineBreaks();
    return this.cells;
  }

  valueOf(cells: readonly string[], column: number): string {
    const cell = cells[column];
    const form = this.forms[column] ?? 'plain';
    const { delimiter, asPg, quotes } = this.dialect;
    if (asPg && hasEscapes(cell))
      this.report.refuse(
        `${show(cell)} has a backslash. Say which format is meant: ${asPg} reads escapes, as PostgreSQL and MySQL write them, and --format tsv keeps them`,
      );
    if (form === 'loose') this.checkLoose(cell);
    else if (delimiter !== ',' && delimiter !== ';' && !quotes) this.compareForm(cell, form);
    // Spreadsheets write ="007" to keep the zeros of 007.
    const inner = cell[0] === '=' && quotes !== 'none' ? /^="(.*)"$/.exec(cell)?.[1] : undefined;
    // A database writes such text in quotes, but so do some spreadsheet exports.
    if (inner !== undefined && form === 'quoted')
      this.report.warn(
        'formula',
        `${show(cell)} is taken for a spreadsheet's way to write ${show(inner)}`,
      );
    return inner ?? cell;
  }

  ownsSpaces(column: number): boolean {
    return this.forms[column] === 'quoted';
  }

  finish(): void {
    if (this.isInsideRow) this.report.refuse(NEVER_CLOSED);
  }

  /** Reads a cell, or as much of it as the line has. Returns where that ends. */
  private readCell(line: string, from: number): number {
    if (this.open !== undefined) return this.readQuoted(line, from, this.open);
    const { isPadded, delimiter } = this.dialect;
    let at = from;
    while (isPadded && line[at] === ' ' && delimiter !== ' ') at++;
    if (line[at] === '"') return this.readQuoted(line, at + 1, '');
    const end = this.endOfCell(line, at);
    this.push(isPadded ? line.slice(at, end).trim() : line.slice(at, end), 'plain');
    return end;
  }

  private readQuoted(line: string, from: number, earlierLines: string): number {
    let close = line.indexOf('"', from);
    while (close >= 0 && line[close + 1] === '"') close = line.indexOf('"', close + 2);
    if (close < 0) {
      this.open = earlierLines + line.slice(from);
      return line.length;
    }
    this.open = undefined;
    const inside = earlierLines + line.slice(from, close);
    const end = this.endOfCell(line, close + 1);
    const after = line.slice(close + 1, end);
    if (after === '' || isBlank(after))
      this.push(inside.includes('"') ? inside.replaceAll('""', '"') : inside, 'quoted');
    else if (earlierLines === '' && !inside.includes(this.dialect.delimiter))
      this.push(`"${inside}"${after}`, 'loose');
    else
      this.report.refuse(
        `a quote is opened, and the next one, before ${show(after)}, does not end a cell. ${IF_UNQUOTED}`,
      );
    return end;
  }

  private endOfCell(line: string, from: number): number {
    const at = line.indexOf(this.dialect.delimiter, from);
    return at < 0 ? line.length : at;
  }

  private push(cell: string, form: Form): void {
    this.cells.push(cell);
    this.forms.push(form);
  }

  private checkLineBreaks(): void {
    const { cells, dialect, report } = this;
    const ways = `${IF_UNQUOTED}; if the cell is right, --quotes trust`;
    if (cells.some((_, column) => holdsRows(cells, column, dialect)))
      report.refuse(`a quote is opened, and the lines up to the next one look like rows. ${ways}`);
    if (cells.length === 1)
      report.warn('lines in a cell', `the lines between two quotes are taken as one item. ${ways}`);
  }

  private checkLoose(cell: string): void {
    // Such as "say \"hi\"": the outer quotes are probably not part of the value.
    if (cell.trimEnd().endsWith('"'))
      this.report.refuse(`${show(cell)} has quotes inside that are not doubled. ${IF_UNQUOTED}`);
    this.report.warn('loose quote', `${show(cell)} is taken as written, with its quotes`);
  }

  /** A program that quotes does so for all text, or only where it must. Some of each is a sign of none. */
  private compareForm(cell: string, form: Form): void {
    const { freeForms } = this;
    if (freeForms.has(form) || !/^\p{L}[\p{L}\d]*$/u.test(cell)) return;
    if (freeForms.add(form).size > 1)
      this.report.warn(
        'needless quotes',
        `only some plain words are in quotes, which are not taken as part of the item. ${IF_UNQUOTED}`,
      );
  }
}
