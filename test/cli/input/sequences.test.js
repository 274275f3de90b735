import { describe, expect, test } from 'vitest';
import { readSequences } from '../../../cli/input/sequences.ts';
import { fileOf, WAYS_TO_SAVE } from '../../support/input.js';
import { seeded } from '../../support/random.js';
import { randomSequence } from '../../support/sequences.js';

async function recordsOf(contents, k = 4) {
  const records = [];
  let sequence = '';
  for await (const pieces of readSequences(fileOf(contents), k)) {
    for (const piece of pieces) {
      expect(piece.sequence.slice(0, sequence ? k - 1 : 0)).toBe(sequence.slice(-(k - 1)));
      sequence += piece.sequence.slice(sequence ? k - 1 : 0);
      if (piece.endsRecord) records.push([piece.name, sequence]);
      if (piece.endsRecord) sequence = '';
    }
  }
  return records;
}

describe.each([
  ['FASTA', '>one first record\nACGT\nacgn\n>empty\n>two\nGG\n'],
  ['FASTQ', '@one first record\nACGT\nacgn\n+one\n@III\n>III\n@empty\n\n+\n\n@two\nGG\n+\n+@\n'],
])('%s', (_, text) => {
  test.each(Object.keys(WAYS_TO_SAVE))('with %s', async (way) => {
    expect(await recordsOf(WAYS_TO_SAVE[way](text))).toEqual([
      ['one', 'ACGTacgn'],
      ['empty', ''],
      ['two', 'GG'],
    ]);
  });
});

test('a chromosome comes in pieces that overlap by exactly k - 1', async () => {
  const chromosome = randomSequence(seeded(1), 700_000);
  expect(
    await recordsOf(`>one\n${chromosome}\n>wrapped\n${chromosome.replace(/.{60}/g, '$&\n')}`, 31),
  ).toEqual([
    ['one', chromosome],
    ['wrapped', chromosome],
  ]);
});

test.each([
  ['ACGT\n', /line 1: expected a record/],
  ['>a\nAC\nG3T\n', /line 3: "3" cannot be part of a sequence/],
  ['@a\nACGT\n@b\nACGT\n+\nIIII\n', /line 3: .* no "\+" line/],
  ['@a\nACGT\n+\nIIIII\n', /line 4: the record on line 1 has 4 symbols/],
  ['@a\nA\n+\nI\n@b\nACGT\n+\nII\n', /line 5: the file ends inside this record/],
])('the malformed record in %j is named by its line', async (text, message) => {
  await expect(recordsOf(text)).rejects.toThrow(message);
});
