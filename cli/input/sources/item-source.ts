import type { ItemType } from '../../../filters/filter.ts';
import { findMistyped } from '../../../filters/items/by-form.ts';
import { BYTES, notOfType } from '../../../filters/items/types.ts';
import { note, withProgress } from '../../shell/output.ts';
import type { Values } from '../../shell/subcommand.ts';
import { type ItemBatch, itemAt } from '../batch.ts';
import type { InputFile, Pipe } from '../file.ts';
import { InputFiles } from '../files.ts';
import { type InputOptions, parseInputOptions } from '../options.ts';
import { show } from '../show.ts';
import { spacesFor } from '../spaces.ts';
import { nullAdvice, TypeHints } from '../type-hints.ts';
import { readItems } from './items.ts';

/** The items of a command's files. */
export class ItemSource {
  options: InputOptions;
  readonly files: InputFiles;
  /** Rows with no value, among those that `batches` has passed. */
  emptyValues = 0;
  /** Whether the items are looked up, and so need not be of the filter's type. */
  areLookups = false;
  private readonly hints = new TypeHints();

  /** Checks the options, and that the files exist. */
  constructor(paths: readonly string[], values: Values, pipe?: Pipe) {
    this.options = parseInputOptions(values);
    this.files = new InputFiles(paths, pipe);
    this.defaultTo(this.options.itemType ?? BYTES);
  }

  /** Call with the type of an existing filter, which holds unless --as gives another. */
  defaultTo(filterType: ItemType): void {
    const {
      itemType = filterType === BYTES ? undefined : filterType,
      spaces,
      decode,
    } = this.options;
    this.options = {
      ...this.options,
      itemType,
      spaces: spaces ?? (decode ? undefined : spacesFor(itemType)),
    };
  }

  /** Call once the whole input has been read. */
  warnOfType(): void {
    const advice = this.hints.advice(this.options);
    if (advice) note(advice);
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
    await this.files.checkStarts((file) => this.readFile(file));
    let isFirst = process.stderr.isTTY;
    for await (const batch of this.everyBatch()) {
      this.emptyValues += batch.emptyValues;
      if (batch.count === 0) continue;
      if (isFirst) note(`the first item is ${show(itemAt(batch, 0))}`);
      isFirst = false;
      yield batch;
    }
    this.warnOfType();
  }

  private everyBatch(): AsyncGenerator<ItemBatch> {
    return this.files.read(
      (file) => this.readFile(file),
      ({ count }) => count,
    );
  }

  async *readFile(file: InputFile): AsyncGenerator<ItemBatch> {
    const { itemType = BYTES } = this.options;
    for await (const batch of readItems(file, this.options)) {
      const item = this.areLookups ? -1 : findMistyped(itemType, batch);
      if (item >= 0) {
        const value = itemAt(batch, item);
        file.refuse(
          batch.lineOf(item),
          `${show(value)} is ${notOfType(itemType)}${nullAdvice(value)}`,
        );
      }
      if (!this.areLookups) this.hints.watch(batch);
      yield batch;
    }
  }
}
