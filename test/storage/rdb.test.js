import fs from 'node:fs';
import path from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FormatError } from '../../filters/errors.ts';
import { crc64, Heap, runToEnd } from '../../kernel/index.ts';
import { gather, Source } from '../../storage/disk/source.ts';
import { StorageError } from '../../storage/errors.ts';
import { loadRdb } from '../../storage/rdb/load.ts';
import { expandLzf } from '../../storage/rdb/lzf.ts';
import { range, seeded } from '../support/random.js';
import { dumpAll, fixture, startServer, temporaryDirectory } from '../support/server.js';
import { readRows } from '../support/transcripts.js';
import { SAMPLE_FILTERS } from '../support/workload.js';

function directoryWith(contents) {
  const dir = temporaryDirectory();
  fs.writeFileSync(path.join(dir, 'dump.rdb'), contents);
  return dir;
}

const sample = (name) => fs.readFileSync(fixture(`redisbloom/${name}.rdb`));

async function expectAnswers(client, name) {
  for (const { send, resp2 } of readRows(`${name}.answers.jsonl`))
    expect(await client.raw(send)).toBe(resp2);
}

/** Gives changed bytes a checksum that fits them. */
function resealed(bytes) {
  bytes.writeBigUInt64LE(crc64(bytes.subarray(0, -8)), bytes.length - 8);
  return bytes;
}

test("Redis's file gives its recorded answers, takes writes, and survives our own save", async () => {
  const dir = directoryWith(sample('filters-only'));
  for (const save of [false, true, false]) {
    const { client, stop } = await startServer({ dir });
    await expectAnswers(client, 'filters-only');
    await client.pipeline(['SELECT 9', 'CF.ADD restarts x']);
    stop(save);
  }
  expect(
    await (await startServer({ dir })).client.pipeline(['SELECT 9', 'CF.COUNT restarts x']),
  ).toEqual(['OK', 3]);
});

test('a file with other types stops the start, with their number and what to do', async () => {
  const dir = directoryWith(sample('mixed-types'));
  await expect(startServer({ dir })).rejects.toThrow(
    /holds 16 keys of other types .* and 1 function library.*--import-rdb/,
  );
  await expect(startServer({ dir, 'import-rdb': path.join(dir, 'dump.rdb') })).rejects.toThrow(
    'snapshots would replace it',
  );
  expect(fs.readFileSync(path.join(dir, 'dump.rdb')).equals(sample('mixed-types'))).toBe(true);
});

test('import-rdb takes the filters once, and never over a key that is here', async () => {
  const logfile = path.join(temporaryDirectory(), 'log');
  const settings = {
    dir: temporaryDirectory(),
    'import-rdb': fixture('redisbloom/mixed-types.rdb'),
    logfile,
    loglevel: 'notice',
  };
  const first = await startServer(settings);
  await expectAnswers(first.client, 'mixed-types');
  expect(String(fs.readFileSync(logfile))).toMatch(/imported 6 filters .* stepped over 16 keys/);
  await first.client.pipeline(['SELECT 0', 'BF.ADD grown after-the-import']);
  first.stop();

  const second = await startServer(settings);
  expect(await second.client.call('BF.EXISTS grown after-the-import')).toBe(1);
  second.stop();
  await expect(
    startServer({ ...settings, 'import-rdb': fixture('redisbloom/filters-only.rdb') }),
  ).rejects.toThrow('exists here already');
});

test("Redis's own log beside its snapshot stops the start", async () => {
  const dir = directoryWith(sample('filters-only'));
  fs.mkdirSync(path.join(dir, 'appendonlydir'));
  await expect(startServer({ dir })).rejects.toThrow("Redis's own log");
});

test('a newer version, or a checksum of 0, is no reason to refuse', async () => {
  const bytes = sample('filters-only').fill(0, sample('filters-only').length - 8);
  bytes.write('0099', 5);
  await expectAnswers((await startServer({ dir: directoryWith(bytes) })).client, 'filters-only');
});

test('every truncation and every flipped byte of a snapshot is caught, with its offset', {
  tags: ['exhaustive'],
}, async () => {
  const { client, dir } = await startServer();
  await client.pipeline([...SAMPLE_FILTERS, 'EXPIRE bloom 1000', 'MOVE cuckoo 1', 'SAVE']);
  const whole = fs.readFileSync(path.join(dir, 'dump.rdb'));
  const file = path.join(temporaryDirectory(), 'damaged.rdb');
  const heap = new Heap(1e8);
  for (let at = 0; at < whole.length; at++) {
    for (const damaged of [
      whole.subarray(0, at),
      whole.with(at, whole[at] ^ 0xff),
      whole.with(at, whole[at] ^ 1),
    ]) {
      fs.writeFileSync(file, damaged);
      expect(() => runToEnd(loadRdb(file, heap, () => {}))).toThrow(
        /damaged.rdb (is damaged|cannot be loaded) at offset \d+: \w/,
      );
    }
  }
});

test('a damaged snapshot stops the start and is left as it is', async () => {
  const damaged = sample('filters-only').subarray(0, 20_000);
  const dir = directoryWith(damaged);
  await expect(startServer({ dir })).rejects.toThrow(StorageError);
  expect(fs.readdirSync(dir)).toEqual(['dump.rdb']);
  expect(fs.readFileSync(path.join(dir, 'dump.rdb')).equals(damaged)).toBe(true);
});

test('DUMP and RESTORE carry every kind of filter', async () => {
  const [from, to] = [await startServer(), await startServer()];
  await from.client.pipeline(SAMPLE_FILTERS);
  for (const key of await from.client.call('KEYS *')) {
    expect(await to.client.call('RESTORE', key, 0, await from.client.call('DUMP', key))).toBe('OK');
  }
  expect(await dumpAll(to.client)).toEqual(await dumpAll(from.client));
});

test('a forged payload with a valid checksum restores a working filter, or leaves no trace', {
  tags: ['exhaustive'],
}, async () => {
  const { client } = await startServer({ maxmemory: '64mb', appendonly: 'no' });
  await client.pipeline(SAMPLE_FILTERS);
  const payloads = Object.values(await dumpAll(client)).map(([payload]) => payload);
  await client.call('FLUSHALL');
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...payloads),
      fc.nat(),
      fc.nat(255),
      async (payload, at, byte) => {
        const forged = Buffer.from(payload, 'latin1');
        forged[at % (forged.length - 10)] = byte;
        const [reply, exists] = await client.pipeline([
          ['RESTORE', 'k', 0, resealed(forged)],
          'EXISTS k',
          'BF.MADD k a b',
          'CF.INSERT k ITEMS a b',
          'DUMP k',
          'DEL k',
        ]);
        expect(reply).toMatch(exists ? /^OK$/ : /^-(ERR Bad data format|OOM)/);
        expect((await client.info('memory')).used_memory).toBe('0');
      },
    ),
    { numRuns: 1500 },
  );
});

test('RESTORE names what it cannot hold', async () => {
  const { client } = await startServer();
  await client.call('BF.ADD b x');
  const older = Buffer.from(await client.call('DUMP b'), 'latin1');
  older[9] = 3;
  expect(await client.call('RESTORE k 0', resealed(older))).toMatch(
    /MBbloom-- version 3 cannot be read/,
  );
  expect(await client.call('RESTORE k 0', resealed(Buffer.from('\0\x01a\x09\0........')))).toMatch(
    /holds a string/,
  );
});

test('LZF expands literals and overlapping matches across pieces, and checks its lengths', () => {
  const { below, pick } = seeded(3);
  const [plain, packed] = [[], []];
  while (plain.length < 700_000) {
    const literal = range(1 + below(32), () => below(256));
    packed.push(literal.length - 1, ...literal);
    plain.push(...literal);
    const [length, back] = [
      3 + below(pick([5, 262])),
      below(Math.min(plain.length, pick([3, 8192]))),
    ];
    packed.push(
      (Math.min(length - 2, 7) << 5) | (back >> 8),
      ...(length >= 9 ? [length - 9] : []),
      back & 255,
    );
    for (let copied = 0; copied < length; copied++) plain.push(plain.at(-1 - back));
  }
  const expand = (bytes, length) =>
    gather(expandLzf(Source.ofBuffer(Buffer.from(bytes)), bytes.length, length), length);
  expect(expand(packed, plain.length).equals(Buffer.from(plain))).toBe(true);
  expect(() => expand(packed, plain.length - 1)).toThrow(FormatError);
  expect(() => expand(packed.slice(0, -1), plain.length)).toThrow(FormatError);
  expect(() => expand([0, 1, 0x20, 5], 4)).toThrow(FormatError);
});
