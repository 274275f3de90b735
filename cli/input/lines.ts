import { type ItemBatch, type Spaces, withoutSpaces } from './batch.ts';
import type { InputFile } from './bytes.ts';
import type { Lines } from './text.ts';

const isPlain = (byte: number): boolean => byte > 0x20 && byte < 0x80;

/** One item a line, without a string for any that starts and ends in plain ASCII. */
export function itemsOfLines(
  { bytes, ends, firstLine }: Lines,
  file: InputFile,
  spaces: Spaces | 'raw',
): ItemBatch {
  const bounds = new Int32Array(2 * ends.length);
  let count = 0;
  for (let index = 0; index < ends.length; index++) {
    let from = index === 0 ? 0 : ends[index - 1] + 1;
    let to = ends[index];
    if (to > from && spaces !== 'raw' && !(isPlain(bytes[from]) && isPlain(bytes[to - 1]))) {
      const value = bytes.toString('utf8', from, to);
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
  return { bytes, bounds, count, lineOf, emptyValues: 0 };
}
