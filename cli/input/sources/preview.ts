// --dry-run: what was understood of each file.

import type { ItemType } from '../../../filters/filter.ts';
import { BYTES } from '../../../filters/items/types.ts';
import { NOT_OF_TYPE } from '../../../kernel/index.ts';
import { counted } from '../../../text/figures.ts';
import { print } from '../../shell/output.ts';
import type { Option } from '../../shell/subcommand.ts';
import { type ItemBatch, itemAt } from '../batch.ts';
import type { InputFile } from '../file.ts';
import { show } from '../show.ts';
import type { ItemSource } from './item-source.ts';

export const SHOWN_ITEMS = 5;

export const DRY_RUN: Record<string, Option> = {
  'dry-run': {
    help: 'Print the format found, the count, and the first items as they will be compared. It needs no server.',
  },
};

export async function previewItems(source: ItemSource): Promise<void> {
  const { files, options } = source;
  let total = 0;
  for (const file of files.all) {
    const first: string[] = [];
    let [items, emptyValues] = [0, 0];
    for await (const batch of source.readFile(file)) {
      for (let item = 0; item < batch.count && first.length < SHOWN_ITEMS; item++)
        first.push(showAsCompared(batch, item, options.itemType ?? BYTES));
      items += batch.count;
      emptyValues += batch.emptyValues;
    }
    const empty = emptyValues > 0 ? ` (${counted(emptyValues, 'row')} with no value)` : '';
    await printPreview(file, counted(items, 'item') + empty, first);
    total += items;
  }
  source.warnOfType();
  if (files.all.length > 1) await print(`in all: ${counted(total, 'item')}\n`);
}

export function printPreview(file: InputFile, count: string, first: string[]): Promise<void> {
  const list = first.map((item) => `  ${item}\n`).join('');
  return print(
    `${file.name}: ${[...file.understood].join(', ')}\n${count}${list && ', starting with:'}\n${list}`,
  );
}

function showAsCompared(batch: ItemBatch, item: number, itemType: ItemType): string {
  const forms = itemType.formsOf?.({ ...batch, count: item + 1 }, item);
  if (!forms) return show(itemAt(batch, item));
  if (forms.verdicts[0] === NOT_OF_TYPE)
    return `${show(itemAt(batch, item))}, which is not ${itemType.noun}`;
  return show(itemType.show(Buffer.from(forms.bytes.subarray(forms.bounds[0], forms.bounds[1]))));
}
