import fc from 'fast-check';
import { expect, test } from 'vitest';
import { KmerFilter } from '../../filters/kmer/kmer-filter.ts';
import { planKmers } from '../../filters/kmer/sizing.ts';
import { ALPHABETS, DNA, faultOf } from '../../filters/kmer/state.ts';
import { Heap, runToEnd } from '../../kernel/index.ts';
import { CHUNK_BYTES, FrozenArray } from '../../storage/frozen/frozen-array.ts';
import { UndoAccount } from '../../storage/frozen/undo-account.ts';
import { withSamplingError } from '../support/filters.js';
import { getBit, kmerBits, setBit } from '../support/models.js';
import { range, seeded } from '../support/random.js';
import { randomSequence, reverseComplement } from '../support/sequences.js';
import { expectTranscript, startServer } from '../support/server.js';
import { bytesOf, spansOf } from '../support/spans.js';

const heap = new Heap();
const DEFAULTS = { k: 31, s: 28, m: 16, alphabet: DNA, isCanonical: false };
const windowsOf = (sequence, k) =>
  range(Math.max(0, sequence.length - k + 1), (at) => sequence.slice(at, at + k));
const hitsOf = (filter, sequence) =>
  String(runToEnd(filter.hitsOf(Buffer.from(sequence, 'latin1'))));

function expectAgreement(shape, added, asked) {
  const filter = new KmerFilter(shape, heap);
  const bytes = Buffer.alloc(32 * shape.shards);
  const bitsOf = (sequence) => windowsOf(sequence, shape.k).map((kmer) => kmerBits(kmer, shape));
  for (const bit of added.flatMap(bitsOf).flat()) if (bit !== undefined) setBit(bytes, bit);
  expect([...runToEnd(filter.add(spansOf(added), 0)).kmers]).toEqual(
    added.map((sequence) => bitsOf(sequence).filter(Boolean).length),
  );
  expect(bytesOf(filter.arrays[0])).toEqual(bytes);

  const hits = asked.map((sequence) =>
    bitsOf(sequence).map((bits) => Number(bits?.every((bit) => getBit(bytes, bit)) ?? 0)),
  );
  expect(asked.map((sequence) => hitsOf(filter, sequence))).toEqual(
    hits.map((each) => each.join('')),
  );
  expect([...runToEnd(filter.query(spansOf(asked), 0)).hits]).toEqual(
    hits.map((each) => each.filter(Boolean).length),
  );
}

test('the rolling kernel agrees with a model that takes each window afresh', () => {
  const shape = fc
    .record({
      k: fc.integer({ min: 1, max: 45 }),
      s: fc.integer({ min: 1, max: 32 }),
      m: fc.integer({ min: 1, max: 32 }),
      alphabet: fc.constantFrom(DNA, ...ALPHABETS),
      isCanonical: fc.boolean(),
      hashes: fc.integer({ min: 1, max: 8 }),
      shards: fc.integer({ min: 1, max: 40 }),
    })
    .filter((candidate) => !faultOf(candidate));
  const stretch = fc.oneof(
    fc.stringMatching(/^[ACGTacgt]{20,60}$/),
    fc.constantFrom('N', '\xe9', 'W', 'A'.repeat(70)),
  );
  const sequences = fc.array(
    fc.array(stretch, { maxLength: 3 }).map((parts) => parts.join('')),
    { minLength: 1, maxLength: 3 },
  );
  fc.assert(
    fc.property(shape, sequences, sequences, (each, added, others) =>
      expectAgreement(each, added, [...added, ...others]),
    ),
    { numRuns: 60 },
  );
});

test('the kernel also agrees with the model across blocks, and over many short reads', () => {
  const random = seeded(1);
  const reads = [
    randomSequence(random, 4300),
    ...range(40, () => randomSequence(random, 20 + random.below(60))),
  ];
  expectAgreement({ ...DEFAULTS, hashes: 3, shards: 200 }, reads, [
    reads[1],
    randomSequence(random, 2100),
    reads[2],
  ]);
});

test.each([
  ['the defaults', {}, 0.01],
  ['canonical k-mers', { isCanonical: true }, 0.001],
  ['few minimizers', { k: 15, s: 12, m: 8 }, 0.01],
  ['one s-mer', { s: 31 }, 0.05],
  ['protein', { alphabet: ALPHABETS[1], ...ALPHABETS[1].defaults }, 0.01],
])(
  'at capacity with %s, every k-mer is found and random ones stay within the rate',
  (_, options, errorRate) => {
    const random = seeded(2);
    const filter = new KmerFilter(
      runToEnd(planKmers({ ...DEFAULTS, ...options }, 100_000, errorRate)),
      heap,
    );
    const { k, alphabet, isCanonical } = filter.shape;
    const reads = range(1000, () => randomSequence(random, 99 + k, alphabet.letters));
    runToEnd(filter.add(spansOf(reads), 0));
    expect(
      new Set(
        runToEnd(filter.query(spansOf(isCanonical ? reads.map(reverseComplement) : reads), 0)).hits,
      ),
    ).toEqual(new Set([100]));
    const { kmers, hits } = runToEnd(
      filter.query(spansOf([randomSequence(random, 500_000, alphabet.letters)]), 0),
    );
    expect(hits[0] / kmers[0]).toBeLessThan(withSamplingError(errorRate, kmers[0]));
    expect(runToEnd(filter.estimate()).error).toBeLessThan(errorRate);
  },
);

test('a filter of several segments finds its k-mers, and a snapshot sees none of them', () => {
  const random = seeded(3);
  const sequence = randomSequence(random, 3000);
  const large = new KmerFilter({ ...DEFAULTS, hashes: 2, shards: 2 ** 27 + 5 }, heap);
  runToEnd(large.add(spansOf([sequence]), 0));
  expect(hitsOf(large, sequence)).toEqual('1'.repeat(2970));
  expect(hitsOf(large, randomSequence(random, 3000))).toEqual('0'.repeat(2970));

  const small = new KmerFilter({ ...DEFAULTS, hashes: 2, shards: 100 }, heap);
  const frozen = new FrozenArray(small.arrays[0], new UndoAccount());
  runToEnd(small.add(spansOf([sequence]), 0));
  expect(Buffer.from(frozen.chunks(new Uint8Array(CHUNK_BYTES)).next().value)).toEqual(
    Buffer.alloc(3200),
  );
});

test('the KMER commands give the expected replies', async () => {
  const { client } = await startServer();
  await expectTranscript(
    client,
    `
    KMER.QUERY k ACGT                          => -ERR not found
    KMER.RESERVE k 0.01 100 K 5 S 6            => -ERR S must be from 1 to 5 with this K
    KMER.RESERVE k 0.01 100 ALPHABET protein CANONICAL => -ERR only DNA has a reverse complement...
    KMER.RESERVE k 0.01 10000000 M 6           => -ERR that rate is out of reach...
    KMER.RESERVE k 0.001 100 K 9 CANONICAL     => OK
    KMER.INFO k                                => k,9,s,6,m,6,alphabet,DNA,canonical,1...
    KMER.ADD k GATTACAGATT gattaca CCCCNCCCCCCCCC => [3, 0, 1]
    KMER.QUERY k aatctgtaatc GATT ACAGATT      => [[3, 3], [0, 0], [0, 0]]
    KMER.HITS k GATTACAGANGATTACAGA            => "10000000001"
    KMER.HITS k GATT                           => ""
    BF.ADD k x                                 => -WRONGTYPE...
    KMER.CLEAR k                               => OK
    KMER.QUERY k GATTACAGATT                   => [[3, 0]]
  `,
  );
});
