import { expect, test } from 'vitest';
import { lines, setUp } from '../support/cli.js';
import { bloomery } from '../support/process.js';
import { numbered } from '../support/random.js';

const UUIDS = ['a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11', 'b0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'];
const dryRun = (options, values) =>
  bloomery(`load k - --dry-run ${options}`.trim().split(' '), { input: lines(values) });

test.each(['', '--cuckoo', '--parts 4', '--layout fuse', '--layout fuse --parts 4'])(
  'a filter that is loaded with --as %s keeps its type',
  async (options) => {
    const { run, write, client } = await setUp();
    const asked = lines([...numbered('0', 200), 'x', '200']);
    write('ids', lines(numbered('+', 200)));
    const steps = [
      `load k ids --as integer --error 1e-6 ${options}`.trim(),
      'load k ids --replace',
      'rebuild k ids --settle 0',
      'export k k.bloom',
      'import k k.bloom --replace',
    ];
    for (const step of steps) {
      expect(await run(step), step).toMatchObject({ code: 0 });
      expect((await run('check k - --absent', asked)).stdout, step).toBe('200\n');
    }
    const prefix = options === '--cuckoo' ? 'CF' : 'BF';
    expect(await client.call(`${prefix}.MEXISTS k`, numbered('', 200))).not.toContain(0);
    expect((await run('info k')).stdout).toContain(' as integer');
    expect(await run('load k -', '1\n\n2x\n')).toMatchObject({
      code: 3,
      stderr: expect.stringContaining('line 3: "2x" is not an integer'),
    });
    expect((await run('load k ids --as uuid')).stderr).toContain('k compares items as integer');
    expect(await run('load k ids --replace --as bytes')).toMatchObject({ code: 0 });
    expect((await run('check k -', '+7\n7\n')).stdout).toBe('+7\n');
  },
);

test('--decode loads bytes, and check prints the values as they were written', async () => {
  const { run, client } = await setUp();
  expect(
    await run('load k - --format pg --decode hex', '\\\\xc4ca\n0xFF00\n\\\\x\n4142\n'),
  ).toMatchObject({
    stdout: 'loaded 3 items into k\n',
    stderr: expect.stringContaining('1 row had no value'),
  });
  expect(await client.call('BF.MEXISTS k \xc4\xca \xff\0 AB 4142')).toEqual([1, 1, 1, 0]);
  expect((await run('check k - --decode base64', 'xMo=\n_wA\nAAAA\n')).stdout).toBe('xMo=\n_wA\n');
  for (const [decoding, value] of [
    ['hex', 'abc'],
    ['hex', 'zz'],
    ['base64', 'abcde'],
    ['base64', 'a=bc'],
  ])
    expect((await run(`load k - --decode ${decoding}`, `abcd\n${value}\n`)).stderr).toContain(
      `line 2: "${value}" is not whole bytes`,
    );
});

test.each([
  ['', UUIDS, '--as uuid'],
  ['--format pg', [UUIDS[0], 'NULL', UUIDS[1]], '--as uuid'],
  ['--format pg', ['007', 'NULL'], '--as integer'],
  ['--format pg', ['ann', 'bo\r', 'cy'], 'only some rows end in CR'],
  ['--format pg', ['ann\r', 'bo\r'], ''],
  ['--as integer', ['7', 'NULL'], 'IS NOT NULL'],
  ['--decode hex', ['07', 'NULL'], 'IS NOT NULL'],
  ['--format pg', ['ab  ', 'abcd', 'é   '], '--as folded'],
  ['', ['ab  '], '--as folded'],
  ['', ['007', '123'], '--as integer'],
  ['--format lines', ['\\x00ff', '\\xc4'], '--decode hex'],
  ['', [...UUIDS, 'other'], ''],
  ['', UUIDS.map((uuid) => uuid.replaceAll('-', '')), ''],
  ['', ['107', '123'], ''],
  ['--format pg', ['ab ', 'abcd'], ''],
  ['--as bytes', UUIDS, ''],
])('with "%s", %j brings the advice "%s"', async (options, values, advice) => {
  const { stderr } = await dryRun(options, values);
  expect(stderr.match(/^bloomery:/gm) ?? []).toHaveLength(advice ? 1 : 0);
  expect(stderr).toContain(advice);
});

test.each([
  ['--as integer', ' +007 ', '"7"'],
  ['--as folded', 'José  ', '"jose"'],
  ['--as uuid', `{${UUIDS[0].toUpperCase()}}`, `"${UUIDS[0]}"`],
  ['--as uuid --decode base64', 'oO68mZwLTvi7bWu5vTgKEQ==', `"${UUIDS[0]}"`],
])('--dry-run %s shows %j as %s', async (options, value, shown) => {
  expect((await dryRun(options, [value])).stdout).toContain(`\n  ${shown}\n`);
});
