const INVISIBLE = /(?! )[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}]/gu;

/** Escapes what would be unseen, break the line, or reorder it. The escapes are valid in JSON too. */
export function printable(text: string): string {
  return text.replace(INVISIBLE, (character) =>
    character < ' '
      ? JSON.stringify(character).slice(1, -1)
      : character.replace(/./gs, escapeOfUnit),
  );
}

const escapeOfUnit = (unit: string): string =>
  `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`;
