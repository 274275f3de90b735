import type { ItemType } from '../../filters/filter.ts';
import { FOLDED, INTEGER } from '../../filters/items/types.ts';
import type { InputFile } from './file.ts';
import type { Spaces } from './options.ts';
import { show } from './show.ts';

/** A visible ASCII character, as a byte or a code unit. */
export const isPlain = (code: number): boolean => code > 0x20 && code < 0x80;

/** Invisible characters that a copy from a web page leaves behind count as spaces too. */
export function trim(text: string): string {
  if (isPlain(text.charCodeAt(0)) && isPlain(text.charCodeAt(text.length - 1))) return text;
  return text.replace(/^[\s\u200b]+/, '').replace(/(?<![\s\u200b])[\s\u200b]+$/, '');
}

export const isBlank = (text: string): boolean => trim(text) === '';

/** The item in a value, or '' if it is blank. */
export function withoutSpaces(
  value: string,
  spaces: Spaces,
  file: InputFile,
  line: number,
): string {
  const trimmed = trim(value);
  if (trimmed === value || trimmed === '' || spaces === 'trim') return trimmed;
  if (
    spaces === 'keep' ||
    (spaces === 'keep at the end' && trimmed === value.replace(/(?<! ) +$/, ''))
  )
    return value;
  const padding =
    value.endsWith(' ') && !spaces
      ? '. For a column that is padded to one width, give --as folded'
      : '';
  return file.refuse(
    line,
    `${show(value)} starts or ends with a space. Say whether that is part of the item: --spaces keep, or --spaces trim${padding}`,
  );
}

/** Cuts off a comment that starts the line or follows a space. The # in "a#b" starts none. */
export function withoutComment(line: string, comment: string): string {
  for (let at = line.indexOf(comment); at >= 0; at = line.indexOf(comment, at + 1))
    if (at === 0 || isBlank(line[at - 1])) return line.slice(0, at).trimEnd();
  return line;
}

/** There is no need to ask about spaces that the type ignores. */
export function spacesFor(itemType: ItemType | undefined): Spaces {
  if (itemType === INTEGER) return 'keep';
  return itemType === FOLDED ? 'keep at the end' : undefined;
}
