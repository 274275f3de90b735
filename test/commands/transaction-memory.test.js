// A transaction whose creations cannot fit is refused whole.

import { expect, test } from 'vitest';
import { startServer } from '../support/server.js';

const REFUSED = /^-EXECABORT Transaction discarded because of: OOM /;
/** These take about 1.4 MB and 2.8 MB. */
const [SMALL, LARGE] = [1, 2].map(
  (millions) => (key) => `BF.RESERVE ${key} 0.01 ${millions}000000`,
);

/** `f` has an item and, with `big` in database 1, leaves no room for even a small filter. */
async function startFull() {
  const { client, server } = await startServer({ 'bf-initial-size': 2e6, 'cf-initial-size': 4e6 });
  await client.pipeline([SMALL('f'), 'BF.ADD f kept', 'SELECT 1', LARGE('big')]);
  const [payload, [, header]] = await client.pipeline(['DUMP big', 'BF.SCANDUMP big 0']);
  await client.pipeline([
    'SELECT 0',
    `CONFIG SET maxmemory ${server.store.heap.usedBytes + 100_000}`,
  ]);
  const exec = async (...commands) =>
    (await client.pipeline(['MULTI', ...commands, 'EXEC'])).at(-1);
  return { client, exec, payload, header };
}

test('no command that creates a filter leaves a transaction half done', async () => {
  const { client, exec, payload, header } = await startFull();
  const guava = Buffer.alloc(6 + 8 * 400_000);
  guava.set([1, 3]);
  guava.writeInt32BE(400_000, 2);
  for (const creation of [
    [LARGE('f')],
    [SMALL('f'), SMALL('g')],
    ['BF.CREATE f CAPACITY 2000000 LAYOUT block64'],
    ['BF.ADD f x'],
    ['BF.MADD f x'],
    ['BF.INSERT f CAPACITY 3000000 ITEMS x'],
    ['CF.RESERVE f 4000000'],
    ['CF.CREATE f CAPACITY 3000000 ERROR 0.01'],
    ['CF.ADD f x'],
    ['CF.INSERTNX f ITEMS x'],
    ['KMER.RESERVE f 0.01 3000000'],
    ['BF.REBUILD f BEGIN CAPACITY 2000000'],
    [['BF.LOADCHUNK', 'f', 1, header]],
    [['RESTORE', 'f', 0, payload]],
    [['BF.IMPORT', 'f', 'GUAVA', guava]],
    ['SELECT 1', 'COPY big f DB 0'],
    ['SWAPDB 0 1', 'BF.MERGE UNION f big'],
  ]) {
    const shown = String(creation).slice(0, 40);
    expect(await exec('DEL f', ...creation), shown).toMatch(REFUSED);
    expect(await client.call('BF.EXISTS f kept'), shown).toBe(1);
  }
  expect(await exec('EXPIRE f 0', LARGE('f'))).toMatch(REFUSED);
  expect(await exec('RENAME f g', 'BF.REBUILD g BEGIN')).toMatch(REFUSED);
  expect(await exec('DEL f', SMALL('f'), 'BF.REBUILD f BEGIN')).toMatch(REFUSED);
  expect(await exec('FLUSHDB', LARGE('f'))).toMatch(REFUSED);
  expect(await exec('RENAME f g', SMALL('f'))).toMatch(REFUSED);
  expect(await exec('DUMP f', 'DEL f', SMALL('f'))).toMatch(REFUSED);
});

test.each([
  [['DEL f', SMALL('f')]],
  [['RENAME f g', 'UNLINK g', SMALL('h')]],
  [['MOVE f 1', 'SELECT 1', 'FLUSHDB', LARGE('a'), SMALL('b')]],
  [['EXPIRE f 0', SMALL('f')]],
  [['CONFIG SET maxmemory 100mb', LARGE('g')]],
  [['SWAPDB 0 1', 'DEL big', LARGE('f')]],
  [['FLUSHALL', LARGE('a'), 'DEL a', LARGE('b')]],
  [['BF.ADD f x', 'BF.MERGE UNION f f', 'BF.RESERVE tiny 0.01 10']],
])('%j fits, and runs', async (commands) => {
  const replies = await (await startFull()).exec(...commands);
  expect(replies).toEqual(commands.map(() => expect.toBeOneOf(['OK', 1])));
});

test.each(['BF.REBUILD f ABORT', 'BF.REBUILD f COMMIT ID FORCE', 'RENAME f g', 'DEL f'])(
  'the end of a rebuild makes room: %s',
  async (end) => {
    const { client, exec } = await startFull();
    const [, , , id] = await client.pipeline([
      'SELECT 1',
      'DEL big',
      'SELECT 0',
      'BF.REBUILD f BEGIN CAPACITY 2000000',
    ]);
    expect(await exec(SMALL('h'))).toMatch(REFUSED);
    expect((await exec(end.replace('ID', id), SMALL('h')))[1]).toBe('OK');
  },
);

test('a dump keeps only the arrays that it has read', async () => {
  for (const dump of [['BF.SCANDUMP f 0'], ['SWAPDB 0 1', 'RENAME big f', 'DUMP f', 'SELECT 1']]) {
    const { exec } = await startFull();
    expect((await exec(...dump, 'DEL f', SMALL('g'))).at(-1)).toBe('OK');
  }
});

test('a call that is going to fail by itself needs no room', async () => {
  const { exec } = await startFull();
  expect(
    await exec(LARGE('f'), 'BF.RESERVE g 7 7', 'RESTORE g 0 x', 'BF.INSERT g NOCREATE ITEMS x'),
  ).toEqual([
    '-ERR item exists',
    expect.stringMatching(/^-ERR error rate/),
    expect.stringMatching(/^-ERR DUMP payload/),
    '-ERR not found',
  ]);
  const failing = ['COPY f f REPLACE', 'BF.MERGE UNION g f missing'];
  expect(await exec(...failing)).toEqual(failing.map(() => expect.stringMatching(/^-ERR/)));
});
