// What `load`, `check` and `kmer` make of files, seen from outside.

import fs from 'node:fs';
import path from 'node:path';
import { describe, expect, test } from 'vitest';
import { lines, setUp } from '../support/cli.js';
import { bloomery, PROGRAM, run as runProgram, spawnServer } from '../support/process.js';
import { seeded } from '../support/random.js';
import { randomSequence } from '../support/sequences.js';
import { fixture, temporaryDirectory } from '../support/server.js';

const CASES = fs
  .readFileSync(fixture('inputs/cases.jsonl'), 'utf8')
  .trim()
  .split('\n')
  .map(JSON.parse);

// A case lists each outcome that would be right.
test.each(CASES)(
  '$file $args',
  { tags: ['exhaustive'] },
  async ({ file, text, base64, args, items, warns, refused }) => {
    const { client, cwd, url, write } = await setUp();
    write(file, text ?? Buffer.from(base64, 'base64'));
    const sized = ['--error', '1e-9', '--url', url];
    const { code, stderr } = await bloomery(['load', 'k', file, ...args, ...sized], { cwd });
    if (code === 3) {
      expect(stderr).toContain(refused ?? 'no refusal');
      expect(await client.call('DBSIZE')).toBe(0);
    } else if (warns) {
      expect({ code, stderr }).toEqual({ code: 0, stderr: expect.stringContaining(warns) });
      expect(stderr.split('\n')).toHaveLength(2);
    } else {
      expect({ code, stderr }).toMatchObject({
        code: 0,
        stderr: expect.stringMatching(/^$|no value/),
      });
      expect(await client.call('BF.CARD k')).toBe(items.length);
      expect(
        await client.call(
          'BF.MEXISTS k',
          items.map((item) => Buffer.from(item)),
        ),
      ).toEqual(items.map(() => 1));
    }
  },
);

describe('several files', () => {
  test('each have their own header, and a warning comes once for them all', async () => {
    const { run, write } = await setUp();
    write('a.csv', 'id,n\n1.0,x\n');
    write('b.csv', 'n;id\nx;2.0\n');
    write('empty.csv', 'id\n');
    const { stdout, stderr } = await run('load k a.csv empty.csv b.csv --column id');
    expect(stdout).toBe('loaded 2 items into k\n');
    expect(stderr).toMatch(/^.*a.csv, line 2: "1.0".*\n.*empty.csv has no items\n$/);
    expect((await run('check k b.csv - --column id', 'id\n1.0\n3\n')).stdout).toBe('2.0\n1.0\n');
  });

  test('load nothing if a later one is of the wrong kind, and a later fault names its file', async () => {
    const { client, run, write } = await setUp();
    await client.call('BF.RESERVE k 0.000001 100');
    write('a', 'x\n');
    write('b.csv', 'id,n\n1,x\n');
    expect((await run('load k a b.csv')).stderr).toContain('(nothing was loaded)');
    expect((await run('load k a -', 'y \n')).stderr).toContain('up to line 1 of a)');
  });
});

test('--dry-run shows what was understood, with no server', async () => {
  const input = Buffer.from('\ufeffn;id\nx;"a\u200b\r\n"\ny;\nz;é\n', 'utf16le');
  const args = ['k', '-', '--dry-run', '--url', 'none'];
  const { stdout, code } = await bloomery(['load', ...args, '--column', 'id'], { input });
  expect(code).toBe(0);
  expect(Buffer.from(stdout, 'latin1').toString()).toBe(
    lines([
      'standard input: utf-16le, csv, delimiter ";", column 2 of 2, named "id" on line 1',
      '2 items (1 row with no value), starting with:',
      '  "a\\u200b\\r\\n"',
      '  "é"',
    ]),
  );
  expect((await bloomery(['kmer', 'load', ...args], { input: '>r\nAC\nG\n' })).stdout).toBe(
    lines(['standard input: fasta', '3 symbols in 1 record, starting with:', '  "r" ACG']),
  );
});

test('check --fail exits with 5 if it printed any item, and never passes an empty input', async () => {
  const { client, run } = await setUp();
  await client.call('BF.ADD k a');
  expect(await run('check k - --absent --fail', 'a\n')).toMatchObject({ code: 0, stdout: '' });
  expect(await run('check k - --absent --fail', 'a\nb\n')).toMatchObject({
    code: 5,
    stdout: 'b\n',
  });
  expect((await run('check k - --absent --fail', '')).code).toBe(3);
});

test('kmer reads U as T in DNA only, and reports the windows that it skips', async () => {
  const { run, write } = await setUp();
  const dna = randomSequence(seeded(1), 130);
  write('dna', `>r\n${dna}\n`);
  write('rna', `>r\n${dna.replace('T', 'u').replaceAll('T', 'U')}\n`);
  write('gap', `>g\n${dna.slice(0, -10)}${'N'.repeat(10)}\n`);
  expect((await run('kmer load k rna')).stderr).toBe('');
  expect(await run('kmer query k dna rna gap')).toMatchObject({
    stdout: 'r\t100\t100\nr\t100\t100\ng\t90\t90\n',
    stderr: expect.stringContaining('skipped 3.3% of the windows (10 of 300)'),
  });
  expect((await run('kmer load p rna dna --alphabet protein')).stderr).toContain('skipped');
});

test('BLOOMERY_URL stands in for --url, and the server ignores it', async () => {
  const env = { ...process.env, BLOOMERY_URL: 'none' };
  const { port, client } = await spawnServer({}, { env });
  const url = `redis://127.0.0.1:${port}`;
  await bloomery(['load', 'a', '-'], { input: 'x', env: { ...env, BLOOMERY_URL: url } });
  await bloomery(['load', 'b', '-', '--url', url], { input: 'x', env });
  expect(await client.call('DBSIZE')).toBe(2);
});

test.each([
  ['help', 0, /bloomery load KEY FILE\.\.\..*--port/s],
  ['help check', 0, /^Usage: bloomery check/],
  ['kmer --help', 0, /kmer load.*kmer query/s],
  ['laod users users.csv', 2, /"laod" is no subcommand.*bloomery load/s],
  ['missing.conf', 1, /configuration file/],
])('bloomery %s', async (line, code, text) => {
  const result = await bloomery(line.split(' '), { cwd: temporaryDirectory() });
  expect(result.code).toBe(code);
  expect(result.stdout + result.stderr).toMatch(text);
});

test('a load of plain lines needs no library for other formats', {
  tags: ['exhaustive'],
}, async () => {
  const root = temporaryDirectory();
  const project = path.join(PROGRAM, '../..');
  for (const name of ['dist', 'package.json'])
    fs.cpSync(path.join(project, name), path.join(root, name), { recursive: true });
  fs.mkdirSync(path.join(root, 'node_modules'));
  const program = path.join(root, 'dist/bloomery.js');
  expect((await runProgram(process.execPath, [program, 'plan', '--capacity', '1M'])).code).toBe(0);
  for (const name of ['redis-parser', 'respjs'])
    fs.symlinkSync(path.join(project, 'node_modules', name), path.join(root, 'node_modules', name));
  const { url } = await setUp();
  expect(
    await runProgram(process.execPath, [program, 'load', 'k', '-', '--url', url], { input: 'a' }),
  ).toMatchObject({ code: 0, stderr: '' });
});
