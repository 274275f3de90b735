import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import * as library from '../index.ts';
import { connect } from './support/client.js';
import { bloomery } from './support/process.js';
import { numbered } from './support/random.js';
import { temporaryDirectory } from './support/server.js';

const { BloomFilter, CuckooFilter, createServer } = library;

test('the package exports exactly its public API', () => {
  expect(Object.keys(library).sort()).toEqual([
    'BloomFilter',
    'CuckooFilter',
    'createGuard',
    'createMirror',
    'createServer',
  ]);
});

test('createServer takes a free port, and keeps data only in a dir', async () => {
  const dir = temporaryDirectory();
  for (const [settings, expected] of [
    [{}, 1],
    [{}, 1],
    [{ dir }, 1],
    [{ dir }, 0],
  ]) {
    const server = await createServer(settings);
    expect(await (await connect(server.port)).call('BF.ADD k x')).toBe(expected);
    await server.close();
    await expect(connect(server.port)).rejects.toThrow('ECONNREFUSED');
  }
  await expect(createServer({ prot: 1 })).rejects.toThrow('unknown setting "prot"');
});

test.each([BloomFilter, CuckooFilter])(
  '%o grows, and goes to a server and back',
  async (Filter) => {
    const filter = new Filter({ capacity: 100, error: 1e-6 });
    const items = [...numbered('é', 1000), Uint8Array.of(0, 255)];
    expect(filter.addMany(items).includes(false)).toBe(false);
    expect(filter.has(Buffer.from('é7'))).toBe(true);
    expect(filter.has('other')).toBe(false);
    expect(filter.size).toBe(1001);

    const [server, file] = [await createServer(), path.join(temporaryDirectory(), 'filter')];
    fs.writeFileSync(file, filter.toBytes());
    await bloomery(['import', 'k', file, '--url', server.url]);
    await bloomery(['load', 'k', '-', '--url', server.url], { input: 'from the server' });
    await bloomery(['export', 'k', file, '--url', server.url]);
    await server.close();
    const bytes = fs.readFileSync(file);
    expect(Filter.from(bytes).hasMany([...items, 'from the server'])).not.toContain(false);
    expect(() => Filter.from(bytes.with(200, bytes[200] ^ 1))).toThrow('damaged');
    expect(() => (Filter === BloomFilter ? CuckooFilter : BloomFilter).from(bytes)).toThrow(
      'it holds a',
    );
  },
);

test('a cuckoo filter deletes, and bad arguments are named', () => {
  const filter = new CuckooFilter({ capacity: 10 });
  expect(filter.add('x')).toBe(true);
  expect(filter.delete('x')).toBe(true);
  expect(filter.delete('x')).toBe(false);
  expect(filter.has('x')).toBe(false);
  expect(() => filter.has(7)).toThrow('a string or a Uint8Array');
  expect(() => filter.addMany('abc')).toThrow('not one string');
  expect(() => new BloomFilter()).toThrow('needs options with a capacity');
  expect(() => new CuckooFilter(1000)).toThrow('needs options with a capacity');
  expect(() => new BloomFilter({ capacity: 0 })).toThrow('capacity must be');
  expect(() => new BloomFilter({ capacity: 1, errorRate: 0.1 })).toThrow(
    'unknown option errorRate',
  );
});

test('has and hasMany find items of any length and alphabet', () => {
  const filter = new BloomFilter({ capacity: 2000, error: 1e-9 });
  const items = [
    '',
    'é',
    '\u0100',
    '😀',
    'x'.repeat(49),
    'é'.repeat(40_000),
    new Uint8Array(70_000),
    ...numbered('y'.repeat(200), 1500),
  ];
  filter.addMany(items);
  expect(filter.hasMany(new Set([...items, '\0']))).toEqual([...items.map(() => true), false]);
  expect(items.filter((item) => !filter.has(item))).toEqual([]);
});
