// A filter that has its LOADCHUNK header, but not all of its chunks.

import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MAX_MISSING_RANGES, missingBytes, withoutRange } from '../../filters/missing.ts';
import { range } from '../support/random.js';
import { linkIs } from '../support/replication.js';
import {
  backgroundSaveEnded,
  dumpAll,
  fixture,
  startServer,
  temporaryDirectory,
} from '../support/server.js';
import { SAMPLE_FILTERS } from '../support/workload.js';

const INCOMPLETE = expect.stringMatching(/^-INCOMPLETE the filter lacks \d+ bytes/);
const STRICT = { 'bf-strict': 'yes' };
const PREFIXES = {
  bloom: 'BF',
  counting: 'BF',
  window: 'BF',
  cuckoo: 'CF',
  packed: 'CF',
  kmers: 'KMER',
};
const USES = {
  BF: [
    'BF.EXISTS k a',
    'BF.MEXISTS k a',
    'BF.ADD k z',
    'BF.INSERT k ITEMS z',
    'BF.COUNT k a',
    'BF.DEL k a',
    'BF.MATCH a DENY k',
    'BF.COMPARE k k',
    'BF.MERGE UNION new k',
    'BF.EXPORT k GUAVA',
  ],
  CF: [
    'CF.EXISTS k a',
    'CF.COUNT k a',
    'CF.ADD k z',
    'CF.INSERTNX k ITEMS z',
    'CF.DEL k a',
    'CF.MDEL k a',
    'CF.COMPACT k',
    'CF.MERGE UNION k k',
  ],
  KMER: ['KMER.QUERY k GATTACAGA', 'KMER.HITS k GATTACAGA', 'KMER.ADD k GATTACAGA'],
};

/** The commands that load a copy of a filter under the key k. */
async function chunksOf(client, source) {
  const loads = [];
  for (let cursor = 0; ; ) {
    const chunk = await client.call(`${PREFIXES[source]}.SCANDUMP`, source, cursor);
    [cursor] = chunk;
    if (cursor === 0) return loads;
    loads.push([`${PREFIXES[source]}.LOADCHUNK`, 'k', ...chunk]);
  }
}

async function begin(source, settings = STRICT) {
  const started = await startServer(settings);
  await started.client.pipeline(SAMPLE_FILTERS);
  const [header, ...chunks] = await chunksOf(started.client, source);
  await started.client.pipeline([header]);
  return { ...started, chunks };
}

test.each(Object.keys(PREFIXES))(
  'with bf-strict, a %s filter is refused until its last chunk, in any order',
  async (source) => {
    const { client, chunks } = await begin(source);
    const prefix = PREFIXES[source];
    const [first, ...rest] = chunks;
    await client.pipeline([...rest.toReversed(), ...rest]);
    for (const use of [...USES[prefix], 'DUMP k', `${prefix}.SCANDUMP k 0`])
      expect(await client.call(use), use).toEqual(INCOMPLETE);
    expect(await client.call(`${prefix}.INFO k`)).toBeInstanceOf(Array);
    await client.pipeline([first]);
    expect(await client.call('DUMP k')).toBe(await client.call('DUMP', source));
    expect(await client.call(USES[prefix][0])).not.toEqual(INCOMPLETE);
  },
);

test('without bf-strict it is as in RedisBloom, and what is made of it is incomplete too', async () => {
  const { client } = await begin('bloom', {});
  expect(
    await client.pipeline([
      'BF.EXISTS k a',
      'BF.ADD k z',
      'COPY k copied',
      'BF.MERGE UNION merged bloom k',
      'RENAME k renamed',
    ]),
  ).toEqual([0, expect.any(Number), 1, 'OK', 'OK']);
  await client.call('CONFIG SET bf-strict yes');
  for (const key of ['copied', 'merged', 'renamed'])
    expect(await client.call('BF.EXISTS', key, 'a'), key).toEqual(INCOMPLETE);
  expect(await client.pipeline(['BF.CLEAR copied', 'BF.EXISTS copied a'])).toEqual(['OK', 0]);
});

test.each([
  ['bloom', 'the log', () => {}],
  ['packed', 'the log', () => {}],
  ['bloom', 'a snapshot', (client) => client.call('SAVE')],
  ['kmers', 'a snapshot', (client) => client.call('SAVE')],
])('a %s filter stays incomplete through %s, and can then be finished', async (source, _, save) => {
  const { client, chunks, dir, stop } = await begin(source);
  await client.pipeline([...chunks.slice(1), 'BF.RESERVE empty 0.01 100', 'EXPIRE k 1000']);
  await save(client);
  stop();
  const restarted = (await startServer({ ...STRICT, dir })).client;
  expect(await restarted.pipeline(['DUMP k', 'BF.EXISTS empty a', chunks[0], 'DUMP k'])).toEqual([
    INCOMPLETE,
    0,
    'OK',
    await restarted.call('DUMP', source),
  ]);
});

test('a snapshot under way saves the filter as incomplete as its bits are', async () => {
  const { client, chunks, dir, stop } = await begin('bloom', { appendonly: 'no' });
  await client.pipeline(['BGSAVE', ...chunks]);
  await backgroundSaveEnded(client);
  stop();
  expect(await (await startServer({ ...STRICT, dir })).client.call('BF.EXISTS k a')).toEqual(
    INCOMPLETE,
  );
});

test('a replica learns of it from the copy and from the stream, and applies what its primary allowed', async () => {
  const { client, port, chunks } = await begin('bloom', {});
  const replica = (await startServer({ ...STRICT, replicaof: `127.0.0.1 ${port}` })).client;
  await linkIs('up', replica);
  const [header] = await chunksOf(client, 'bloom');
  await client.pipeline([
    header.with(1, 'later'),
    'BF.ADD later z',
    'BF.RESERVE empty 0.01 100',
    'WAIT 1 0',
  ]);
  expect(
    await replica.pipeline(['BF.EXISTS k a', 'BF.EXISTS later a', 'BF.EXISTS empty a']),
  ).toEqual([INCOMPLETE, INCOMPLETE, 0]);
  await client.pipeline([...chunks, 'DEL later', 'WAIT 1 0']);
  expect(await dumpAll(replica)).toEqual(await dumpAll(client));
});

test.each(['snapshot', 'log'])(
  'a stored %s with an incomplete filter opens as it was',
  async (name) => {
    const dir = temporaryDirectory();
    fs.cpSync(fixture(`formats/v1-incomplete/${name}`), dir, { recursive: true });
    const { client } = await startServer({ ...STRICT, dir });
    expect(await client.pipeline(['BF.EXISTS whole x', 'BF.EXISTS part x'])).toEqual([
      1,
      INCOMPLETE,
    ]);
    expect(await client.map('FILTERSTATE part')).toMatchObject({ 'missing-bytes': 140 });
  },
);

test('the missing ranges are exactly the bytes that no chunk has covered', () => {
  const chunk = fc.tuple(fc.nat(40), fc.nat(12));
  fc.assert(
    fc.property(fc.array(chunk), (chunks) => {
      const lacking = new Set(range(40));
      let missing = [[0, 40]];
      for (const [start, length] of chunks) {
        missing &&= withoutRange(missing, [start, start + length]);
        for (let at = start; at < start + length; at++) lacking.delete(at);
      }
      expect(
        (missing ?? []).flatMap(([start, end]) => range(end - start, (index) => start + index)),
      ).toEqual([...lacking]);
      expect(missing === undefined).toBe(lacking.size === 0);
    }),
  );
});

test('past the limit on ranges, a chunk goes uncounted', () => {
  const scattered = range(MAX_MISSING_RANGES, (index) => [10 * index, 10 * index + 5]);
  expect(missingBytes(withoutRange(scattered, [1, 2]))).toBe(5 * MAX_MISSING_RANGES);
});
