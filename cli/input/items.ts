import { CommandWriter } from '../../protocol/command-writer.ts';
import { Exit, fail } from '../failure.ts';
import type { Option, Values } from '../subcommand.ts';
import type { ItemBatch, Spaces } from './batch.ts';
import type { InputFile } from './bytes.ts';
import { itemsOfJsonLines } from './json-lines.ts';
import { itemsOfLines } from './lines.ts';
import { itemsOfTable } from './table.ts';
import { textLines, wholeLines } from './text.ts';

export const INPUT_OPTIONS: Record<string, Option> = {
  column: { value: 'NAME', help: 'Take this column of a CSV or TSV file.' },
  field: { value: 'NAME', help: 'Take this field of a JSON Lines file.' },
  encoding: {
    value: 'NAME',
    help: 'For a file in neither UTF-8 nor UTF-16, such as windows-1252.',
  },
  spaces: {
    value: 'keep|trim',
    help: 'What to do with spaces around an item; by default, stop and ask.',
  },
  raw: { help: 'Take each line, up to its LF, as the bytes that it is.' },
};

/** Checks the options at once, and answers a way to read the file's items. */
export function itemReader(file: InputFile, values: Values): () => AsyncGenerator<ItemBatch> {
  const { column, field, encoding, raw } = values;
  const spaces = values.spaces as Spaces;
  if (![undefined, 'keep', 'trim'].includes(spaces))
    fail(Exit.usage, '--spaces takes keep or trim');
  if (column !== undefined && field !== undefined)
    fail(Exit.usage, '--column and --field cannot be used together');
  if (raw && (column ?? field ?? encoding ?? spaces) !== undefined)
    fail(Exit.usage, '--raw takes whole lines as they are, so it goes with no other input option');

  async function* batches(): AsyncGenerator<ItemBatch> {
    const text = raw ? wholeLines(file, file.chunks()) : textLines(file, encoding);
    if (column !== undefined) return yield* itemsOfTable(text, file, column, spaces);
    for await (const lines of text) {
      yield field === undefined
        ? itemsOfLines(lines, file, raw ? 'raw' : spaces)
        : itemsOfJsonLines(lines, file, field, spaces);
    }
  }
  return batches;
}

/** A command of these words, followed by the batch's items. It is faster than a Buffer for each. */
export function commandWith(
  args: readonly (string | Buffer)[],
  { bytes, bounds, count }: ItemBatch,
): Buffer {
  const writer = new CommandWriter();
  writer.command(
    args.map((argument) => Buffer.from(argument)),
    count,
  );
  writer.bulks(bytes, bounds, count);
  return writer.view();
}
