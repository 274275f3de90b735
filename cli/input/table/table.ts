import { counted } from '../../../text/figures.ts';
import { BatchBuilder, type ItemBatch } from '../batch.ts';
import type { InputFile } from '../file.ts';
import type { InputOptions } from '../options.ts';
import { takeSample } from '../sample.ts';
import { isBlank, withoutSpaces } from '../spaces.ts';
import { LINE_END, type Lines, stringsOf, textLines } from '../text.ts';
import { SEARCHED_LINES } from './header.ts';
import { describe, shapeOf, type TableShape } from './shape.ts';
import type { RowReport, Splitter } from './splitter.ts';
import { splitterFor } from './splitters.ts';

/** Unless it is told not to, psql ends its output with this. */
const PSQL_FOOTER = /^\(\d+ rows?\)$/;

/** One column of a table. */
export async function* itemsOfTable(
  text: AsyncGenerator<Buffer>,
  file: InputFile,
  options: InputOptions,
): AsyncGenerator<ItemBatch> {
  const [sample, chunks] = await takeSample(text, file, SEARCHED_LINES);
  const shape = shapeOf(sample, file, options);
  file.understood.add(describe(shape, options));
  const rows = new RowReader(shape, file, options);
  for await (const lines of textLines(file, chunks)) yield rows.read(lines);
  rows.finish();
}

class RowReader implements RowReport {
  private readonly splitter: Splitter;
  private readonly batch: BatchBuilder;
  /** The header's names, but for the wanted one. */
  private readonly otherNames: readonly string[];
  /** Where the current row starts. */
  private line = 0;

  constructor(
    private readonly shape: TableShape,
    private readonly file: InputFile,
    private readonly options: InputOptions,
  ) {
    this.splitter = splitterFor(shape, options, this);
    this.batch = new BatchBuilder(file);
    this.otherNames = shape.cells?.filter((name, at) => at !== shape.column && name !== '') ?? [];
  }

  /** Returns the items of the rows that these lines end. */
  read(lines: Lines): ItemBatch {
    const { splitter, options } = this;
    const texts = stringsOf(lines);
    const lineEnds = lines.asWritten?.toString('latin1').match(LINE_END);
    // What lies above the header need not be a table at all.
    const first = Math.max(0, this.shape.headerLine + 1 - lines.firstLine);
    for (let index = first; index < texts.length; index++) {
      if (!splitter.isInsideRow) {
        if (options.comment !== undefined && texts[index].startsWith(options.comment)) continue;
        this.line = lines.firstLine + index;
      }
      const cells = splitter.split(texts[index], lineEnds?.[index] ?? '\n');
      if (cells) this.take(cells);
    }
    return this.batch.take();
  }

  finish(): void {
    this.splitter.finish();
  }

  refuse(problem: string): never {
    this.file.refuse(this.line, problem);
  }

  warn(kind: string, problem: string): void {
    this.file.warn(kind, this.line, problem);
  }

  private take(cells: readonly string[]): void {
    const { splitter, line } = this;
    const { column, width } = this.shape;
    if (cells.length !== width || column >= width) {
      if (cells.every(isBlank) || (cells.length === 1 && PSQL_FOOTER.test(cells[0]))) return;
      this.checkWidth(cells);
    }
    const value = splitter.valueOf(cells, column);
    if (this.otherNames.includes(value)) this.refuseNewOrder(cells);
    const { spaces } = this.options;
    const item =
      spaces !== 'trim' && splitter.ownsSpaces(column)
        ? value
        : withoutSpaces(value, spaces, this.file, line);
    if (item !== '' || !cells.every(isBlank)) this.batch.add(item, line);
  }

  /** Files that were joined may each have their columns in another order. */
  private refuseNewOrder(cells: readonly string[]): void {
    if (
      cells.includes(this.shape.cells?.[this.shape.column] ?? '') &&
      cells.every((cell) => this.shape.cells?.includes(cell))
    )
      this.refuse(
        'the header comes again, in another order: name each file in the one command, without joining them',
      );
  }

  /** With a cell too many or too few, the value may have slipped into another column. */
  private checkWidth(cells: readonly string[]): void {
    const { column, width, headerLine } = this.shape;
    const isLong = cells.findLastIndex((cell) => !isBlank(cell)) >= width;
    const kind = isLong ? 'long row' : 'short row';
    const isFatal = column >= cells.length || (isLong && headerLine > 0);
    if (!isFatal && (this.file.warnings.has(kind) || (!isLong && cells.length > width))) return;
    const norm =
      headerLine > 0
        ? `the header on line ${headerLine} has ${width}`
        : column >= cells.length
          ? `column ${column + 1} is wanted`
          : `most have ${width}`;
    const problem = `the row has ${counted(cells.length, 'cell')}, but ${norm}`;
    if (isFatal) this.refuse(problem);
    this.warn(kind, `${problem}. Column ${column + 1} is taken from such rows all the same`);
  }
}
