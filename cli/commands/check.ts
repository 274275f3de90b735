import { familyOfType } from '../../filters/families.ts';
import { copyBytes } from '../../kernel/index.ts';
import { Exit, fail, reporting } from '../failure.ts';
import type { ItemBatch } from '../input/batch.ts';
import { InputFile } from '../input/bytes.ts';
import { commandWith, INPUT_OPTIONS, itemReader } from '../input/items.ts';
import { LF } from '../input/line-feeds.ts';
import { counted, print, withProgress } from '../output.ts';
import { Client, type Reply } from '../remote/client.ts';
import { CONNECTION_OPTIONS } from '../remote/endpoint.ts';
import { requireFamily, requireWhole } from '../remote/keys.ts';
import { pipelined } from '../remote/pipeline.ts';
import type { Subcommand } from '../subcommand.ts';

export const check: Subcommand = {
  name: 'check',
  operands: ['KEY', 'FILE'],
  summary: 'Prints the items of a file that a filter may hold.',
  options: {
    absent: { help: 'Print those that it certainly does not hold.' },
    ...INPUT_OPTIONS,
    ...CONNECTION_OPTIONS,
  },

  async run([key, path], values) {
    const file = new InputFile(path);
    const batches = itemReader(file, values);
    const client = await Client.connect(values);
    const family = await requireFamily(client, key);
    if (family.input === 'sequences')
      fail(Exit.failed, `${key} is a ${family.label} filter: use "bloomery kmer query"`);
    await requireWhole(client, key);

    // A filter that vanished would answer 0 for everything, so each batch also asks what the key is.
    const lookUp = async (batch: ItemBatch): Promise<Reply[]> => {
      if (batch.count === 0) return [];
      const [type, answers] = await client.atomically([
        ['TYPE', key],
        commandWith([`${family.prefix}.MEXISTS`, key], batch),
      ]);
      return familyOfType(String(type)) === family
        ? (answers as Reply[])
        : fail(Exit.failed, `${key} was deleted meanwhile`);
    };
    let items = 0;
    await reporting(
      () => `${counted(items, 'item')} checked`,
      () =>
        withProgress('checking', file.sizeBytes, 'item', (advance) =>
          pipelined(batches(), lookUp, async (answers, batch) => {
            await print(linesOf(batch, answers, values.absent ? 0 : 1));
            items += batch.count;
            advance(file.readBytes, items);
          }),
        ),
    );
  },
};

function linesOf(
  { bytes, bounds, count }: ItemBatch,
  answers: readonly Reply[],
  wanted: number,
): Buffer {
  const lines = Buffer.allocUnsafe(bytes.length + count);
  let length = 0;
  for (let item = 0; item < count; item++) {
    if (answers[item] !== wanted) continue;
    copyBytes(bytes, bounds[2 * item], bounds[2 * item + 1], lines, length);
    length += bounds[2 * item + 1] - bounds[2 * item];
    lines[length++] = LF;
  }
  return lines.subarray(0, length);
}
