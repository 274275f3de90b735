// --dry-run: what was understood of each file.

import { counted } from '../../../text/figures.ts';
import { print } from '../../shell/output.ts';
import type { Option } from '../../shell/subcommand.ts';
import { itemAt } from '../batch.ts';
import type { InputFile } from '../file.ts';
import { show } from '../show.ts';
import type { ItemSource } from './item-source.ts';
import { readItems } from './items.ts';

export const SHOWN_ITEMS = 5;

export const DRY_RUN: Record<string, Option> = {
  'dry-run': { help: 'Print the format found, the count and the first items. It needs no server.' },
};

export async function previewItems({ files, options }: ItemSource): Promise<void> {
  let total = 0;
  for (const file of files.all) {
    const first: string[] = [];
    let [items, emptyValues] = [0, 0];
    for await (const batch of readItems(file, options)) {
      for (let item = 0; item < batch.count && first.length < SHOWN_ITEMS; item++)
        first.push(show(itemAt(batch, item)));
      items += batch.count;
      emptyValues += batch.emptyValues;
    }
    const empty = emptyValues > 0 ? ` (${counted(emptyValues, 'row')} with no value)` : '';
    await printPreview(file, counted(items, 'item') + empty, first);
    total += items;
  }
  if (files.all.length > 1) await print(`in all: ${counted(total, 'item')}\n`);
}

export function printPreview(file: InputFile, count: string, first: string[]): Promise<void> {
  const list = first.map((item) => `  ${item}\n`).join('');
  return print(
    `${file.name}: ${[...file.understood].join(', ')}\n${count}${list && ', starting with:'}\n${list}`,
  );
}
