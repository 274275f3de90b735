import type { ItemBatch } from './batch.ts';
import type { InputFile } from './file.ts';
import type { InputOptions } from './options.ts';
import { isPlain, withoutComment, withoutSpaces } from './spaces.ts';
import type { Lines } from './text.ts';

/** One item a line, without a string for any that starts and ends in plain ASCII. */
export function itemsOfLines(
  { bytes, ends, firstLine }: Lines,
  file: InputFile,
  { spaces, comment, isRaw }: InputOptions,
): ItemBatch {
  const bounds = new Int32Array(2 * ends.length);
  const hasComments = comment !== undefined && bytes.includes(comment);
  let count = 0;
  for (let index = 0; index < ends.length; index++) {
    let from = index === 0 ? 0 : ends[index - 1] + 1;
    let to = ends[index];
    if (to > from && !isRaw && (hasComments || !(isPlain(bytes[from]) && isPlain(bytes[to - 1])))) {
      const line = bytes.toString('utf8', from, to);
      const value = hasComments ? withoutComment(line, comment) : line;
      const item = withoutSpaces(value, spaces, file, firstLine + index);
      from += Buffer.byteLength(value.slice(0, value.indexOf(item)));
      to = from + Buffer.byteLength(item);
    }
    if (to === from) continue;
    bounds[2 * count] = from;
    bounds[2 * count++ + 1] = to;
  }
  const lineOf = (item: number): number =>
    firstLine + ends.findIndex((end) => end > bounds[2 * item]);
  return { bytes, bounds, count, file, lineOf, emptyValues: 0 };
}
