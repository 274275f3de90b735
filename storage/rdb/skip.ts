// Steps over the values of Redis's own types and of other modules.

import { FormatError, UnsupportedError } from '../../filters/filter.ts';
import type { Steps } from '../steps.ts';
import { Field } from './format.ts';
import type { RdbReader } from './reader.ts';

/** A string, a length, a score as text, so many bytes, or a count and that many repeats of parts. */
type Part = 'str' | 'len' | 'score' | number | readonly Part[];

const lens = (count: number): Part[] => Array(count).fill('len');

function stream(ownLengths: number, groupLengths: number, consumerBytes: number): Part[] {
  const pending: Part = [24, 'len'];
  const consumers: Part = ['str', consumerBytes, [16]];
  return [['str', 'str'], ...lens(ownLengths), ['str', ...lens(groupLengths), pending, consumers]];
}

const KINDS: [kind: string, types: number[], parts: Part[]][] = [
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
  ['hash', [9, 13, 16, 23], ['str']],
  ['hash', [22], [['len', 'str', 'str']]],
  ['hash', [24], [8, ['len', 'str', 'str']]],
  ['hash', [25], [8, 'str']],
  ['stream', [15], stream(3, 2, 8)],
  ['stream', [19], stream(8, 3, 8)],
  ['stream', [21], stream(8, 3, 16)],
];

const FIELD_PARTS: Record<number, Part> = {
  [Field.signed]: 'len',
  [Field.unsigned]: 'len',
  [Field.float]: 4,
  [Field.double]: 8,
  [Field.string]: 'str',
};

/** Score lengths from here up stand for NaN and the infinities, and no text follows. */
const SPECIAL_SCORE = 253;

/** Answers the kind of value that it was. */
export function* skipValue(reader: RdbReader, type: number): Steps<string> {
  const known = KINDS.find(([, types]) => types.includes(type));
  if (!known) throw new UnsupportedError(`unknown value type ${type}`);
  const [kind, , parts] = known;
  yield* skipParts(reader, parts);
  return kind;
}

export function* skipModuleFields(reader: RdbReader): Steps {
  for (let tag = reader.length(); tag !== Field.end; tag = reader.length()) {
    if (!(tag in FIELD_PARTS)) throw new FormatError(`unknown kind of module field ${tag}`);
    yield* skipParts(reader, [FIELD_PARTS[tag]]);
  }
}

export function* skipParts(reader: RdbReader, parts: readonly Part[]): Steps {
  for (const part of parts) {
    if (part === 'str') {
      for (const _ of reader.openString().pieces) yield;
    } else if (part === 'len') {
      reader.length();
    } else if (part === 'score') {
      const length = reader.source.byte();
      if (length < SPECIAL_SCORE) reader.source.take(length);
    } else if (typeof part === 'number') {
      reader.source.take(part);
    } else {
      for (let left = reader.length(); left > 0; left--) yield* skipParts(reader, part);
    }
  }
}
