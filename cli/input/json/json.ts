import { BatchBuilder, type ItemBatch } from '../batch.ts';
import type { InputFile } from '../file.ts';
import { type InputOptions, leavingOut } from '../options.ts';
import { show } from '../show.ts';
import { isBlank, trim } from '../spaces.ts';
import { keepingCrlfWhole, stringsOf, textLines, withLineFeeds } from '../text.ts';
import { FieldReader } from './field.ts';
import { RecordSplitter } from './splitter.ts';

/** One field of each record. A string's spaces are its own, unless we are told to trim them. */
export async function* itemsOfJson(
  chunks: AsyncGenerator<Buffer>,
  firstLine: string | undefined,
  file: InputFile,
  options: InputOptions,
): AsyncGenerator<ItemBatch> {
  const { field, skipsMissing, spaces } = options;
  const kind = kindOf(trim(firstLine ?? ''));
  const forObjects = `give --field NAME${leavingOut(options, 'json')}${kind === 'json lines' ? ', or --format lines for whole lines' : ''}`;
  const batch = new BatchBuilder(file);
  let recordLine = 0;
  const reader = new FieldReader(
    field,
    skipsMissing,
    (problem) => file.refuse(recordLine, problem),
    forObjects,
  );
  const accept = (text: string, line: number): void => {
    recordLine = line;
    const item = reader.itemIn(text);
    batch.add(spaces === 'trim' ? trim(item) : item, line);
  };

  file.understood.add(field === undefined ? kind : `${kind}, field ${show(field)}`);
  if (kind === 'json lines') {
    for await (const lines of textLines(file, chunks)) {
      for (const [index, text] of stringsOf(lines).entries())
        if (!isBlank(text)) accept(text, lines.firstLine + index);
      yield batch.take();
    }
  } else {
    const splitter = new RecordSplitter(file, accept);
    for await (const chunk of keepingCrlfWhole(chunks)) {
      splitter.split(withLineFeeds(chunk));
      yield batch.take();
    }
    splitter.finish();
  }
}

function kindOf(firstLine: string): 'json array' | 'json objects' | 'json lines' {
  if (firstLine.startsWith('[')) return 'json array';
  return firstLine.startsWith('{') && !firstLine.endsWith('}') ? 'json objects' : 'json lines';
}
