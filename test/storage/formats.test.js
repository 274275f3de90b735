// What a release has written, every later one must open, and go on writing to in the same way.

import fs from 'node:fs';
import { expect, test } from 'vitest';
import { BloomFilter, CuckooFilter } from '../../index.ts';
import { CREATIONS, fillOf, ITEMS, KEYS, SEQUENCES, WRITTEN_AT_MS } from '../support/every-kind.js';
import { bloomery } from '../support/process.js';
import {
  dumpAll,
  fixture,
  manualClock,
  startServer,
  temporaryDirectory,
} from '../support/server.js';

const v1 = (name) => fixture(`formats/v1/${name}`);
const start = (settings) => startServer(settings, { clock: manualClock(WRITTEN_AT_MS) });

function open(name) {
  const dir = temporaryDirectory();
  fs.cpSync(v1(name), dir, { recursive: true });
  return start({ dir });
}

/** A timed filter's header holds the moment it was made, so only its arrays are compared. */
async function contentsOf(client) {
  const arrays = [];
  for (let cursor = 1; cursor > 0; ) {
    const [next, data] = await client.call('BF.SCANDUMP bf:window', cursor);
    arrays.push(data);
    cursor = next;
  }
  return { ...(await dumpAll(client)), 'db0:bf:window': arrays };
}

async function rebuild() {
  const { client } = await start();
  for (const command of CREATIONS) await client.call(command);
  await client.pipeline(KEYS.map(fillOf));
  return contentsOf(client);
}

async function expectWhole(client, key) {
  if (key in SEQUENCES) {
    expect(await client.call('KMER.HITS', key, SEQUENCES[key]), key).toMatch(/^1+$/);
  } else {
    const [answers] = await client.pipeline([[`${key.slice(0, 2)}.MEXISTS`, key, ...ITEMS]]);
    expect(answers, key).toEqual(ITEMS.map(() => 1));
  }
}

test.each(['snapshot', 'log'])(
  'a version 1 %s opens whole, with the bits that its commands give today',
  async (name) => {
    const { client } = await open(name);
    for (const key of KEYS) await expectWhole(client, key);
    expect(await contentsOf(client)).toEqual(await rebuild());
  },
);

test.each(['bf:multiblock32', 'cf:packed', 'kmer:dna'])(
  'a version 1 export of %s imports whole',
  async (key) => {
    const { client, port } = await start();
    const file = v1(`exports/${key.replace(':', '-')}.filter`);
    expect((await bloomery(['import', key, file, '--url', `redis://127.0.0.1:${port}`])).code).toBe(
      0,
    );
    await expectWhole(client, key);
  },
);

test.each([
  ['bf-multiblock32', BloomFilter],
  ['cf-packed', CuckooFilter],
])('the library opens a version 1 export of %s', (name, Filter) => {
  const filter = Filter.from(fs.readFileSync(v1(`exports/${name}.filter`)));
  expect(filter.hasMany(ITEMS.map((item) => Buffer.from(item, 'latin1')))).not.toContain(false);
});
