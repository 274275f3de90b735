// No sequence of commands may reach a state that cannot be saved, or that cannot be loaded again.

import fs from 'node:fs';
import { expect, test } from 'vitest';
import { LAYOUTS } from '../../filters/layouts/index.ts';
import { numbered, range, seeded } from '../support/random.js';
import {
  dumpAll,
  fixture,
  manualClock,
  startServer,
  temporaryDirectory,
} from '../support/server.js';

const MAX_COUNT = Number.MAX_SAFE_INTEGER;
const PREFIXES = ['BF', 'CF', 'KMER'];
const RATES = ['5e-324', '1e-300', '1e-15', '1e-9', '0.01', '0.25', '0.9999999999999999'];
const CAPACITIES = [1, 2, 3, 50];

function creation({ pick, below }, key) {
  const maybe = (...args) => (below(3) === 0 ? args : []);
  const rate = pick(RATES);
  const expansion = ['EXPANSION', pick([0, 1, 3, 32768])];
  const bits = ['BITS', pick([1, 63, 65, 4097]), ...maybe('HASHES', pick([1, 32, 64, 255, 2048]))];
  const mode = pick([
    [],
    expansion,
    ['NONSCALING'],
    ['OVERFILL'],
    ['KEEP'],
    ['WINDOW', pick([1, 2 ** 32])],
  ]);
  const native = [
    ...['BF.CREATE', key, 'LAYOUT', pick(LAYOUTS).name, ...mode],
    ...pick([
      ['CAPACITY', pick(CAPACITIES), 'ERROR', rate],
      ['CAPACITY', pick([1, 2 ** 40]), ...bits],
      bits,
    ]),
    ...pick([[], [], ['STRIDE', pick([1, 3, 64, 512])], ['SEED', '18446744073709551615']]),
    ...maybe('EX', 2 ** 32),
  ];
  return pick([
    native,
    native,
    native,
    ['BF.CREATE', key, 'LAYOUT', 'counting', 'CAPACITY', 2],
    ['BF.RESERVE', key, rate, pick(CAPACITIES), ...pick([[], expansion, ['NONSCALING']])],
    [
      'BF.IMPORT',
      key,
      'FIRESTORE',
      pick(['{}', '{"bits":{"bitmap":"/w==","padding":7},"hashCount":2048}']),
    ],
    [
      'CF.RESERVE',
      key,
      pick([4, 510]),
      'BUCKETSIZE',
      pick([1, 2, 255]),
      'MAXITERATIONS',
      pick([1, 65535]),
      ...expansion,
    ],
    ['CF.CREATE', key, 'CAPACITY', pick(CAPACITIES), 'ERROR', pick(['4e-9', rate]), ...expansion],
    [
      'KMER.RESERVE',
      key,
      pick(['0.5', '0.9999999999999999']),
      pick(CAPACITIES),
      'K',
      pick([9, 63]),
    ],
  ]);
}

/** A header with one or two of its 64-bit fields, wherever they lie, set to a limit. */
function withLimits({ pick, below }, text) {
  const header = Buffer.from(text, 'latin1');
  const value = pick([2n ** 53n - 1n, 2n ** 53n - 2n, 2n ** 52n, 2n ** 64n - 1n]);
  const offsets = range(header.length - 7);
  // RedisBloom's header has its count twice, and the two must agree.
  const small = offsets.filter((at) => header.readBigUInt64LE(at) < 1000n);
  for (const at of pick([[pick(small)], [header.length - 8], [0, 36], [pick(offsets)]]))
    if (at + 8 <= header.length) header.writeBigUInt64LE(value, at);
  if (below(9) === 0) header.writeDoubleLE(Number(pick(RATES)), pick(offsets));
  return header;
}

/** Writes to a filter and to its copy, with the commands of every family. */
function writes(random, key, copy) {
  const { pick, below } = random;
  const items = () => numbered('item', pick([1, 5, 70]), below(100));
  const each = (make) => PREFIXES.map(make);
  const merges = (operation) => [
    ...each((prefix) => [`${prefix}.MERGE`, operation, key, key, copy]),
    ...each((prefix) => [`${prefix}.MERGE`, operation, copy, copy, key]),
  ];
  const adds = () => [
    ...each((prefix) => [`${prefix}.INSERT`, key, 'NOCREATE', 'ITEMS', ...items()]),
    ['KMER.ADD', key, range(80, () => pick('ACGT')).join('')],
  ];
  return pick([
    adds,
    adds,
    () => [
      ['BF.DEL', key, ...items()],
      ['CF.MDEL', key, ...items()],
      ['CF.COMPACT', key],
    ],
    () => [['COPY', key, copy, 'REPLACE'], ...range(pick([1, 50]), () => merges('UNION')).flat()],
    () => merges(pick(['INTERSECT', 'SUBTRACT'])),
    () => each((prefix) => [`${prefix}.LOADCHUNK`, key, 2, '\xff']),
  ])();
}

async function exercise(client, random, key) {
  await client.pipeline([creation(random, key)]);
  if (random.below(2) === 0) {
    await client.pipeline(writes(random, key, `${key}:copy`));
    const dumps = await client.pipeline(PREFIXES.map((prefix) => [`${prefix}.SCANDUMP`, key, 0]));
    const family = dumps.findIndex(([cursor]) => cursor === 1);
    if (family < 0) return;
    const header = withLimits(random, dumps[family][1]);
    await client.pipeline([
      ['DEL', key],
      [`${PREFIXES[family]}.LOADCHUNK`, key, 1, header],
    ]);
  }
  await client.pipeline(range(5, () => writes(random, key, `${key}:copy`)).flat());
}

test.each([1, 2])(
  'with options and counts at their limits, the log and the snapshot both load (seed %i)',
  { tags: ['exhaustive'] },
  async (seed) => {
    const random = seeded(seed + Number(process.env.SEED ?? 0));
    const options = { clock: manualClock() };
    const first = await startServer(
      { maxmemory: '4mb', save: '', 'cf-max-expansions': 4 },
      options,
    );
    const { client, dir } = first;
    for (let key = 0; key < 150; key++) {
      await exercise(client, random, `k${key}`);
      options.clock.nowMs += 700;
      // Filters that have grown large would leave no memory for the rest.
      for (const name of [`k${key}`, `k${key}:copy`])
        if ((await client.call('MEMORY USAGE', name)) > 20_000) await client.call('DEL', name);
    }
    const expected = await dumpAll(client);
    const types = await client.pipeline((await client.call('KEYS *')).map((key) => ['TYPE', key]));
    expect(new Set(types).size).toBe(5);
    first.stop();

    const replayed = await startServer({ dir }, options);
    expect(await dumpAll(replayed.client)).toEqual(expected);
    expect(await replayed.client.call('SAVE')).toBe('OK');
    replayed.stop();
    expect(await dumpAll((await startServer({ dir }, options)).client)).toEqual(expected);
  },
);

test('counting filters that are merged into each other again and again stop counting', async () => {
  const { client, dir, stop } = await startServer();
  await client.pipeline(['BF.CREATE a LAYOUT counting', 'BF.ADD a x', 'COPY a b']);
  await client.pipeline(range(60, () => ['BF.MERGE UNION a a b', 'BF.MERGE UNION b b a']).flat());
  expect(await client.pipeline(['BF.ADD a x', 'BF.CARD a', 'SAVE'])).toEqual([0, MAX_COUNT, 'OK']);
  stop();
  expect(await (await startServer({ dir })).client.call('BF.EXISTS a x')).toBe(1);
});

test('a version 1 snapshot with counts past 2^53 opens whole', async () => {
  const dir = temporaryDirectory();
  fs.cpSync(fixture('formats/v1-large-counts'), dir, { recursive: true });
  const { client } = await startServer({ dir });
  expect(await client.pipeline(['BF.MEXISTS a x y', 'BF.CARD a', 'BF.CARD b', 'SAVE'])).toEqual([
    [1, 0],
    MAX_COUNT,
    MAX_COUNT,
    'OK',
  ]);
});

test('a k-mer filter whose count has stopped still logs its adds', async () => {
  const { client, dir, stop } = await startServer();
  await client.call('KMER.RESERVE model 0.01 100 K 9');
  const header = Buffer.from((await client.call('KMER.SCANDUMP model 0'))[1], 'latin1');
  header.writeBigUInt64LE(BigInt(MAX_COUNT), header.length - 8);
  await client.pipeline([['KMER.LOADCHUNK', 'k', 1, header], 'KMER.ADD k GATTACAGA']);
  stop();
  expect(await (await startServer({ dir })).client.call('KMER.HITS k GATTACAGA')).toBe('1');
});
