import { range } from './random.js';

export const randomSequence = ({ pick }, length, letters = 'ACGT') =>
  range(length, () => pick(letters)).join('');

export const reverseComplement = (sequence) =>
  [...sequence]
    .reverse()
    .map((base) => 'TGCA'['ACGT'.indexOf(base)] ?? 'N')
    .join('');
