import { familyOfType } from '../../filters/families/traits.ts';
import { copyBytes } from '../../kernel/index.ts';
import { counted } from '../../text/figures.ts';
import { commandWith, type ItemBatch } from '../input/batch.ts';
import { LF } from '../input/line-feeds.ts';
import { INPUT_OPTIONS, VALUE_OPTIONS } from '../input/options.ts';
import { ItemSource } from '../input/sources/item-source.ts';
import { DRY_RUN, previewItems } from '../input/sources/preview.ts';
import { Client, type Reply } from '../remote/client.ts';
import { CONNECTION_OPTIONS } from '../remote/endpoint.ts';
import { requireComplete, requireFamily, requireItemType } from '../remote/keys.ts';
import { findParts, senderTo } from '../remote/parts.ts';
import { pipelined } from '../remote/pipeline.ts';
import { Exit, fail, reporting } from '../shell/failure.ts';
import { print, withProgress } from '../shell/output.ts';
import type { Subcommand } from '../shell/subcommand.ts';

export const check: Subcommand = {
  name: 'check',
  operands: ['KEY', 'FILE...'],
  summary: 'Prints the items of files that a filter may hold.',
  options: {
    absent: { help: 'Print those that it certainly does not hold.' },
    fail: { help: `Exit with ${Exit.found} if any item was printed.` },
    ...INPUT_OPTIONS,
    ...VALUE_OPTIONS,
    ...DRY_RUN,
    ...CONNECTION_OPTIONS,
  },

  async run([key, ...paths], values) {
    const source = new ItemSource(paths, values);
    const { files } = source;
    source.areLookups = true;
    if (values['dry-run']) return previewItems(source);
    const client = await Client.connect(values, key);
    const family = await requireFamily(client, key);
    if (family.input === 'sequences')
      fail(Exit.failed, `${key} is a ${family.label} filter: use "bloomery kmer query"`);
    await requireComplete(client, key);
    source.defaultTo(await requireItemType(client, key, source.options.itemType));

    const remote = { client, key, family };
    const parts = await findParts(remote);
    // A filter that vanished would return 0 for everything, so each batch also asks what the key is. A part returns an error.
    const lookUp = async (batch: ItemBatch): Promise<Reply[]> => {
      if (parts) return senderTo(remote, parts)('MEXISTS', [], batch);
      const [type, replies] = await client.atomically([
        ['TYPE', key],
        commandWith([`${family.prefix}.MEXISTS`, key], batch),
      ]);
      return familyOfType(String(type)) === family
        ? (replies as Reply[])
        : fail(Exit.failed, `${key} was deleted meanwhile`);
    };
    let items = 0;
    await reporting(
      () => `${counted(items, 'item')} checked`,
      () =>
        withProgress('checking', files.sizeBytes, 'item', (advance) =>
          pipelined(source.batches(), lookUp, async (replies, batch) => {
            const lines = linesOf(batch.written ?? batch, replies, values.absent ? 0 : 1);
            // Set before printing, since a reader that has seen enough ends the process.
            if (values.fail && lines.length > 0) process.exitCode = Exit.found;
            await print(lines);
            items += batch.count;
            advance(files.readBytes, items);
          }),
        ),
    );
    // An audit must not pass because its export failed.
    if (values.fail && items === 0) fail(Exit.input, `${files.name} holds no items to check`);
  },
};

function linesOf(
  { bytes, bounds, count }: ItemBatch,
  replies: readonly Reply[],
  wanted: number,
): Buffer {
  const lines = Buffer.allocUnsafe(bytes.length + count);
  let length = 0;
  for (let item = 0; item < count; item++) {
    if (replies[item] !== wanted) continue;
    copyBytes(bytes, bounds[2 * item], bounds[2 * item + 1], lines, length);
    length += bounds[2 * item + 1] - bounds[2 * item];
    lines[length++] = LF;
  }
  return lines.subarray(0, length);
}
