import { expect, test } from 'vitest';
import { lines, setUp } from '../support/cli.js';
import { startInterceptor } from '../support/interceptor.js';
import { launch, PROGRAM } from '../support/process.js';
import { numbered } from '../support/random.js';

/** Starts `bloomery rebuild k`, with a shell script as its export command. */
function rebuild({ url, cwd }, script, flags = '--settle 0') {
  const args = [PROGRAM, 'rebuild', 'k', '--url', url, ...flags.split(' ')];
  return launch(process.execPath, [...args, '--', 'sh', '-c', script, '--help'], { cwd });
}

const stateOf = async ({ client }) => (await client.map('BF.REBUILD k STATUS')).state;

/** A timer may fire a little early, but a slow machine only makes it later. */
const SETTLE = { flag: '--settle 1', leastMs: 950 };

test('the export starts after the wait, and adds made since BEGIN are kept', async () => {
  const setup = await setUp();
  const { client, write } = setup;
  await client.call('BF.INSERT k CAPACITY 100 ERROR 0.005 NONSCALING ITEMS', numbered('gone', 90));
  let begunAtMs;
  const { url } = await startInterceptor(setup.port, ([, , step]) => {
    if (step === 'BEGIN') begunAtMs = performance.now();
  });
  const script = 'echo started >&2; read line; cat rows.csv';
  const running = rebuild({ ...setup, url }, script, `${SETTLE.flag} --column id`);
  await running.printed(/started/);
  expect(performance.now() - begunAtMs).toBeGreaterThan(SETTLE.leastMs);
  write('rows.csv', lines(['id', ...numbered('row', 120)]));
  await client.call('BF.ADD k meanwhile');
  running.child.stdin.end();
  expect(await running.exited).toEqual({
    code: 0,
    stdout: 'rebuilt k from 120 items\n',
    stderr: 'started\n',
  });
  expect(await client.call('BF.MEXISTS k gone1 row1 meanwhile')).toEqual([0, 1, 1]);
  expect(await client.map('BF.INFO k')).toMatchObject({ Capacity: 135, 'Expansion rate': null });
});

test.each([
  ['echo a; echo b; exit 7', 1, /sh exited with 7 \(the rebuild was aborted\)/],
  ['echo a; echo b; kill -9 $$', 1, /ended by SIGKILL/],
  ['seq 50; echo "a "; exec sleep 100', 3, /line 51/],
  ['true', 3, /holds no items.*--force/],
  ['echo a', 1, /under half.*--force/],
])('when the command is "%s", the old filter stays', async (script, code, message) => {
  const setup = await setUp();
  await setup.client.call('BF.MADD k a b old');
  const result = await rebuild(setup, script).exited;
  expect(result).toMatchObject({ code, stderr: expect.stringMatching(message) });
  expect(await stateOf(setup)).toBe('none');
  expect(await setup.client.call('BF.EXISTS k old')).toBe(1);
});

test.each(['SIGINT', 'SIGTERM'])(
  '%s aborts, and a second rebuild meanwhile is refused',
  { tags: ['exhaustive'] },
  async (signal) => {
    const setup = await setUp();
    const running = rebuild(setup, 'echo started >&2; exec sleep 100');
    await running.printed(/started/);
    expect((await rebuild(setup, 'echo a').exited).stderr).toContain('being rebuilt already');
    expect(await running.kill(signal)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('aborted'),
    });
    expect(await setup.client.call('EXISTS k')).toBe(0);
  },
);

test('--force commits an empty table, and a file brings a warning', async () => {
  const setup = await setUp();
  expect((await rebuild(setup, 'true', '--settle 0 --force --cuckoo').exited).code).toBe(0);
  expect(await setup.client.call('CF.EXISTS k a')).toBe(0);
  setup.write('ids', 'a\n');
  expect(await setup.run('rebuild k ids --settle 0')).toMatchObject({
    code: 0,
    stderr: expect.stringContaining('ids must be newer than'),
  });
  expect(await setup.client.call('CF.EXISTS k a')).toBe(1);
});

test('--restart takes over, and the first rebuild can no longer commit', async () => {
  const setup = await setUp();
  const id = await setup.client.call('BF.REBUILD k BEGIN');
  const running = rebuild(setup, 'echo started >&2; read line; echo a', '--settle 0 --restart');
  await running.printed(/started/);
  expect(await setup.client.call(`BF.REBUILD k COMMIT ${id}`)).toMatch(/^-ERR that is not the ID/);
  running.child.stdin.end();
  expect((await running.exited).code).toBe(0);
  expect(await setup.client.call('BF.MEXISTS k a b')).toEqual([1, 0]);
});

test('a filter that can delete waits again after the export, so that late deletes reach the old one', {
  tags: ['exhaustive'],
}, async () => {
  const setup = await setUp();
  await setup.client.pipeline(['BF.CREATE k LAYOUT counting', 'BF.ADD k a']);
  const arrivedAtMs = {};
  const { url } = await startInterceptor(setup.port, async ([, , step]) => {
    arrivedAtMs[step] = performance.now();
    if (step === 'COMMIT') await setup.client.call('BF.DEL k a');
  });
  expect((await rebuild({ ...setup, url }, 'echo a', SETTLE.flag).exited).code).toBe(0);
  expect(arrivedAtMs.COMMIT - arrivedAtMs.ADD).toBeGreaterThan(SETTLE.leastMs);
  expect(await setup.client.call('BF.EXISTS k a')).toBe(1);
});

test('a failed first build leaves the key that writers are using', async () => {
  const setup = await setUp();
  await setup.client.call('BF.REBUILD k BEGIN');
  const { stderr } = await rebuild(setup, 'sleep 20 2>&- & exit 1', '--settle 0 --restart').exited;
  expect(stderr).toMatch(/exited with 1.*stays unfinished/);
  expect(await setup.client.call('BF.INSERT k NOCREATE ITEMS a')).toEqual([1]);
});
