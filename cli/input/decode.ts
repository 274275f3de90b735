// --decode: values that spell bytes, as databases print a binary column.

import { type ItemBatch, itemAt } from './batch.ts';
import type { InputFile } from './file.ts';
import type { InputOptions } from './options.ts';
import { show } from './show.ts';
import { nullAdvice } from './type-hints.ts';

type Decoding = NonNullable<InputOptions['decode']>;

/** The digits of a value. Databases break long base64 into lines, and in base64 0x is two digits. */
const SPELLINGS: Record<Decoding, (text: string) => string | undefined> = {
  hex: (text) => /^(?:\\{1,2}x|0x)?([\da-f]*)$/i.exec(text)?.[1],
  base64: (text) => /^(?:\\{1,2}x)?([\w+/-]*)={0,2}$/.exec(text.replace(/\r?\n/g, ''))?.[1],
};
/** So many characters are left over from whole bytes only if some are missing. */
const IS_CUT: Record<Decoding, (digits: number) => boolean> = {
  hex: (digits) => digits % 2 === 1,
  base64: (digits) => digits % 4 === 1,
};

/** A value that spells no bytes at all counts as empty. */
export function decoded(batch: ItemBatch, decoding: Decoding): ItemBatch {
  const { bytes, bounds, count } = batch;
  const file: InputFile = batch.file;
  const [items, values] = [new Int32Array(2 * count), new Int32Array(2 * count)];
  const [target, numbers] = [Buffer.allocUnsafe(bytes.length), [] as number[]];
  for (let value = 0, end = 0; value < count; value++) {
    const [from, to] = [bounds[2 * value], bounds[2 * value + 1]];
    const digits = SPELLINGS[decoding](bytes.toString('latin1', from, to));
    if (digits === undefined || IS_CUT[decoding](digits.length))
      file.refuse(
        batch.lineOf(value),
        `${show(itemAt(batch, value))} is not whole bytes in ${decoding}, which --decode needs${nullAdvice(itemAt(batch, value))}`,
      );
    if (digits === '') continue;
    items[2 * numbers.length] = end;
    end += target.write(digits, end, decoding);
    items[2 * numbers.length + 1] = end;
    values.set([from, to], 2 * numbers.length);
    numbers.push(value);
  }
  const kept = {
    file,
    count: numbers.length,
    lineOf: (item: number) => batch.lineOf(numbers[item]),
    emptyValues: batch.emptyValues + count - numbers.length,
  };
  return { ...kept, bytes: target, bounds: items, written: { ...kept, bytes, bounds: values } };
}
