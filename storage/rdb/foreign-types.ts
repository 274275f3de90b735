// How Redis and Valkey lay out the values that are not filters, as far as is needed to skip them.

import type { Dialect } from './dialect.ts';

/**
 * One part of a value: a string, a length, or a score as text. A number is that many raw bytes. An
 * array is a count, followed by that many repeats of the array's parts.
 */
export type Part = 'str' | 'len' | 'score' | number | readonly Part[];

/** The values whose layout depends on their own contents. */
export type Irregular = 'array' | 'names and listpack' | 'names and values' | 'template and values';

type Row = readonly [kind: string, types: number[], layout: readonly Part[] | Irregular];

const lens = (count: number): Part[] => Array(count).fill('len');

function stream(
  ownLengths: number,
  groupLengths: number,
  consumerBytes: number,
  ...groupEnd: Part[]
): Part[] {
  const pending: Part = [24, 'len'];
  const consumers: Part = ['str', consumerBytes, [16]];
  const groups: Part = ['str', ...lens(groupLengths), pending, consumers, ...groupEnd];
  return [['str', 'str'], ...lens(ownLengths), groups];
}

/** What a stream remembers of its producers, so as to drop repeated entries. */
const PRODUCERS: Part[] = [...lens(2), ['str', ['str', ...lens(2)]], ...lens(2)];

const COMMON: Row[] = [
  ['string', [0], ['str']],
  ['list', [1, 14], [['str']]],
  ['list', [10], ['str']],
  ['list', [18], [['len', 'str']]],
  ['set', [2], [['str']]],
  ['set', [11, 20], ['str']],
  ['zset', [3], [['str', 'score']]],
  ['zset', [5], [['str', 8]]],
  ['zset', [12, 17], ['str']],
  ['hash', [4], [['str', 'str']]],
  ['hash', [9, 13, 16], ['str']],
  ['stream', [15], stream(3, 2, 8)],
  ['stream', [19], stream(8, 3, 8)],
  ['stream', [21], stream(8, 3, 16)],
];

const ROWS: Record<Dialect['name'], Row[]> = {
  Redis: [
    ...COMMON,
    ['hash', [22], [['len', 'str', 'str']]],
    ['hash', [23, 30], ['str']],
    ['hash', [24], [8, ['len', 'str', 'str']]],
    ['hash', [25], [8, 'str']],
    ['stream', [26], [...stream(8, 3, 16), ...PRODUCERS]],
    ['stream', [27], [...stream(8, 3, 16, [16]), ...PRODUCERS]],
    ['array', [28], 'array'],
    ['hash', [29], 'names and listpack'],
    ['hash', [31], 'names and values'],
    ['hash', [32], 'template and values'],
    ['bitmap', [33], ['len', 'str']],
    ['set', [34], [8, 'str']],
    ['set', [35], [8, ['len', 'str']]],
    ['gcra', [36], ['len']],
  ],
  Valkey: [
    ...COMMON,
    ['hash', [22], [['str', 'str', 8]]],
    ['pathhash', [23], [['str', ['str', 'str']]]],
  ],
};

export function foreignType(
  { name }: Dialect,
  type: number,
): { kind: string; layout: Row[2] } | undefined {
  const row = ROWS[name].find(([, types]) => types.includes(type));
  return row && { kind: row[0], layout: row[2] };
}
