import { isLosslessNumber, parse } from 'lossless-json';
import { batchOf, type ItemBatch, type Spaces, trim } from './batch.ts';
import type { InputFile } from './bytes.ts';
import type { Lines } from './text.ts';

/** One field of the object on each line. A string's spaces are its own, unless told to trim them. */
export function itemsOfJsonLines(
  { bytes, firstLine }: Lines,
  file: InputFile,
  field: string,
  spaces: Spaces,
): ItemBatch {
  const lines = bytes.toString().split('\n').slice(0, -1);
  const numbers: number[] = [];
  const values = lines.flatMap((text, index) => {
    if (trim(text) === '') return [];
    numbers.push(firstLine + index);
    const value = fieldOf(text, field, (problem) => file.refuse(firstLine + index, problem));
    return [spaces === 'trim' ? trim(value) : value];
  });
  return batchOf(values, numbers);
}

function fieldOf(text: string, field: string, refuse: (problem: string) => never): string {
  const record =
    parseObject(text, JSON.parse) ??
    refuse('it is not a JSON object: JSON Lines has one whole object on each line');
  if (!Object.hasOwn(record, field))
    refuse(
      `it has no field "${field}", only ${Object.keys(record).slice(0, 20).join(', ') || 'none'}`,
    );
  const value = record[field];
  if (typeof value === 'number') {
    // JSON.parse has rounded it to a double, so the line is read again to keep the digits.
    const exact = parseObject(text, parse)?.[field];
    return isLosslessNumber(exact) ? exact.value : refuse('it has the same field twice');
  }
  if (typeof value === 'object' && value !== null)
    refuse(`its "${field}" is a list or an object, not a single value`);
  const item = String(value ?? '');
  return /\p{Cs}/u.test(item) ? refuse(`its "${field}" holds half of a surrogate pair`) : item;
}

function parseObject(
  text: string,
  parser: (text: string) => unknown,
): Record<string, unknown> | undefined {
  try {
    const value = parser(text);
    return typeof value === 'object' && value !== null && !Array.isArray(value)
      ? (value as Record<string, unknown>)
      : undefined;
  } catch {
    return undefined;
  }
}
