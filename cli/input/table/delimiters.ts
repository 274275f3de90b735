import type { InputFile } from '../file.ts';

/** Those that are found without being named. */
export const DELIMITERS = [',', ';', '\t', '|'];

const BY_EXTENSION = new Map([
  ['csv', ','],
  ['tsv', '\t'],
  ['tab', '\t'],
  ['psv', '|'],
]);

export function delimiterOfName({ extension }: InputFile): string | undefined {
  return BY_EXTENSION.get(extension);
}

/** Whether PostgreSQL or MySQL could have written this for another value. CORP\svc is not such a one. */
export function hasEscapes(cell: string): boolean {
  if (!cell.includes('\\')) return false;
  return cell === '\\N' || !cell.replace(/\\[\\bfnrtv0]/g, '').includes('\\');
}
