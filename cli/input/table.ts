import { CsvError, Parser } from 'csv-parse';
import { counted } from '../output.ts';
import { batchOf, type ItemBatch, type Spaces, trim, withoutSpaces } from './batch.ts';
import { type InputFile, peek } from './bytes.ts';
import { LF } from './line-feeds.ts';
import { findHeader, type Header } from './table-header.ts';
import { type Lines, MAX_LINE_BYTES } from './text.ts';

const HEADER_SEARCH_BYTES = 64 * 1024;

/** One column of a CSV or TSV file. */
export async function* itemsOfTable(
  lines: AsyncIterable<Lines>,
  file: InputFile,
  column: string,
  spaces: Spaces,
): AsyncGenerator<ItemBatch> {
  const [start, chunks] = await peek(bytesOf(lines), HEADER_SEARCH_BYTES);
  const header = findHeader(start, column, file);
  const rows = new RowReader(header, file, spaces);
  // What lies above the header need not be CSV at all, so the parser never sees it.
  let linesToSkip = header.line;
  for await (const chunk of chunks) {
    let at = 0;
    for (; linesToSkip > 0 && at < chunk.length; linesToSkip--) at = chunk.indexOf(LF, at) + 1;
    yield await rows.read(chunk.subarray(at));
  }
  yield await rows.read(undefined);
}

async function* bytesOf(lines: AsyncIterable<Lines>): AsyncGenerator<Buffer> {
  for await (const { bytes } of lines) yield bytes;
}

class RowReader {
  private readonly parser: Parser;
  private values: string[] = [];
  private lines: number[] = [];
  /** The last line of the last whole row. */
  private line: number;

  constructor(
    private readonly header: Header,
    private readonly file: InputFile,
    private readonly spaces: Spaces,
  ) {
    this.line = header.line;
    this.parser = new Parser({
      delimiter: header.delimiter,
      record_delimiter: '\n',
      trim: header.isPadded && spaces !== 'keep',
      relax_quotes: true,
      relax_column_count: true,
      max_record_size: MAX_LINE_BYTES,
      raw: true,
      on_record: (row) => this.take(row as unknown as { record: string[]; raw: string }),
    }).on('error', () => {});
  }

  /** Answers the rows that a chunk completes; without a chunk, the last ones. */
  async read(chunk: Buffer | undefined): Promise<ItemBatch> {
    const error = await new Promise<Error | null | undefined>((done) =>
      chunk ? this.parser.write(chunk, done) : this.parser.end(done),
    );
    if (error instanceof CsvError) {
      const isUnclosed =
        error.code === 'CSV_QUOTE_NOT_CLOSED' || error.code === 'CSV_MAX_RECORD_SIZE';
      this.file.refuse(
        this.line + 1,
        isUnclosed ? 'a quote is opened and never closed' : error.message.split(':')[0],
      );
    }
    if (error) throw error;
    const batch = batchOf(this.values, this.lines);
    this.values = [];
    this.lines = [];
    return batch;
  }

  private take({ record, raw }: { record: string[]; raw: string }): null {
    const { names, column } = this.header;
    const line = this.line + 1;
    this.line = this.header.line + this.parser.info.lines;
    const used = record.findLastIndex((cell) => trim(cell) !== '') + 1;
    if (used === 0) return null;
    // With a cell too many or too few, the value may have slipped into another column.
    if (used > names.length || record.length <= column) {
      this.file.refuse(
        line,
        `the row has ${counted(record.length, 'cell')}, but the header on line ${this.header.line} has ${names.length}`,
      );
    }
    // Spreadsheets write ="007" to keep the zeros of 007.
    const cell = /^="(.*)"$/.exec(record[column])?.[1] ?? record[column];
    const isDeliberate = trim(cell) !== cell && raw.includes(`"${cell.replaceAll('"', '""')}"`);
    this.lines.push(line);
    this.values.push(
      withoutSpaces(cell, this.spaces ?? (isDeliberate ? 'keep' : undefined), this.file, line),
    );
    return null;
  }
}
