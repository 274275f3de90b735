import type { Spans } from '../../kernel/index.ts';
import { spansOf } from '../../library/spans.ts';
import type { InputFile } from './bytes.ts';

/** Some items of a file. */
export interface ItemBatch extends Spans {
  readonly bytes: Buffer;
  lineOf(item: number): number;
  /** Rows whose cell or field was empty. */
  readonly emptyValues: number;
}

/** What to do with spaces around an item. Unless told, we refuse to guess. */
export type Spaces = 'keep' | 'trim' | undefined;

/** Invisible characters that a copy from a web page leaves behind count as spaces too. */
export const trim = (text: string): string =>
  text.replace(/^[\s\u200b]+/, '').replace(/(?<![\s\u200b])[\s\u200b]+$/, '');

/** The item in a value, or '' if it is blank. */
export function withoutSpaces(
  value: string,
  spaces: Spaces,
  file: InputFile,
  line: number,
): string {
  const trimmed = trim(value);
  if (trimmed === value || trimmed === '' || spaces === 'trim') return trimmed;
  if (spaces === 'keep') return value;
  const shown = JSON.stringify(value.slice(0, 60));
  return file.refuse(
    line,
    `${shown} starts or ends with a space. Say whether that is part of the item: --spaces keep, or --spaces trim`,
  );
}

/** `lines` has the line of each value. */
export function batchOf(values: readonly string[], lines: readonly number[]): ItemBatch {
  const items = values.filter((value) => value !== '');
  const lineOf = (item: number): number => lines.filter((_, index) => values[index] !== '')[item];
  return { ...spansOf(items), lineOf, emptyValues: values.length - items.length };
}
