import { note, withProgress } from '../../shell/output.ts';
import type { Values } from '../../shell/subcommand.ts';
import { type ItemBatch, itemAt } from '../batch.ts';
import type { InputFile, Pipe } from '../file.ts';
import { InputFiles } from '../files.ts';
import { type InputOptions, parseInputOptions } from '../options.ts';
import { show } from '../show.ts';
import { readItems } from './items.ts';

/** The items of a command's files. */
export class ItemSource {
  readonly options: InputOptions;
  readonly files: InputFiles;
  /** Rows with no value, among those that `batches` has passed. */
  emptyValues = 0;

  /** Checks the options, and that the files exist. */
  constructor(paths: readonly string[], values: Values, pipe?: Pipe) {
    this.options = parseInputOptions(values);
    this.files = new InputFiles(paths, pipe);
  }

  /** Reads the files through, so it also finds whatever is wrong with them. */
  count(): Promise<number> {
    return withProgress('counting', this.files.sizeBytes, 'item', async (advance) => {
      let items = 0;
      for await (const { count } of this.everyBatch()) {
        items += count;
        advance(this.files.readBytes, items);
      }
      return items;
    });
  }

  /** None is empty. On a terminal, the first item is shown, since a glance finds a misread file. */
  async *batches(): AsyncGenerator<ItemBatch> {
    await this.files.checkStarts(this.readFile);
    let isFirst = process.stderr.isTTY;
    for await (const batch of this.everyBatch()) {
      this.emptyValues += batch.emptyValues;
      if (batch.count === 0) continue;
      if (isFirst) note(`the first item is ${show(itemAt(batch, 0))}`);
      isFirst = false;
      yield batch;
    }
  }

  private everyBatch(): AsyncGenerator<ItemBatch> {
    return this.files.read(this.readFile, ({ count }) => count);
  }

  private readonly readFile = (file: InputFile): AsyncGenerator<ItemBatch> =>
    readItems(file, this.options);
}
