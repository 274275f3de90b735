import type { Spans } from '../../kernel/index.ts';
import { CommandWriter } from '../../protocol/command-writer.ts';
import type { InputFile } from './file.ts';

/** Some items of a file. */
export interface ItemBatch extends Spans {
  readonly bytes: Buffer;
  readonly file: InputFile;
  lineOf(item: number): number;
  /** Rows whose cell or field was empty. */
  readonly emptyValues: number;
  /** With --decode, the values that the items were decoded from. */
  readonly written?: ItemBatch;
}

/** Gathers a batch from values that are strings. */
export class BatchBuilder {
  private items: string[] = [];
  private lines: number[] = [];
  private emptyValues = 0;

  /** With latin1, each character of a value stands for one byte. */
  constructor(
    private readonly file: InputFile,
    private readonly encoding: 'utf8' | 'latin1' = 'utf8',
  ) {}

  add(value: string, line: number): void {
    if (value === '') {
      this.emptyValues++;
    } else {
      this.items.push(value);
      this.lines.push(line);
    }
  }

  /** Returns the values that were added since the last call. */
  take(): ItemBatch {
    const { file, items, lines, emptyValues } = this;
    Object.assign(this, { items: [], lines: [], emptyValues: 0 });
    // One conversion of all the items takes a fraction of the time of one for each.
    const text = items.join('');
    const bytes = Buffer.from(text, this.encoding);
    const hasWideCharacters = bytes.length > text.length;
    const bounds = new Int32Array(2 * items.length);
    for (let item = 0, end = 0; item < items.length; item++) {
      bounds[2 * item] = end;
      end += hasWideCharacters ? Buffer.byteLength(items[item]) : items[item].length;
      bounds[2 * item + 1] = end;
    }
    return { bytes, bounds, count: items.length, file, lineOf: (item) => lines[item], emptyValues };
  }
}

export function itemAt({ bytes, bounds }: ItemBatch, item: number): Buffer {
  return bytes.subarray(bounds[2 * item], bounds[2 * item + 1]);
}

/** A command of these arguments, followed by the batch's items. It is faster than a Buffer for each. */
export function commandWith(
  args: readonly (string | Buffer)[],
  { bytes, bounds, count }: Spans,
): Buffer {
  const writer = new CommandWriter();
  writer.command(
    args.map((argument) => Buffer.from(argument)),
    count,
  );
  writer.bulks(bytes, bounds, count);
  return writer.view();
}
