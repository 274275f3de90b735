import fs from 'node:fs';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createGuard } from '../../index.ts';
import { isUsable, LONG, LONG_LEASES, mirrorOf } from '../support/mirrors.js';
import { numbered, range } from '../support/random.js';
import { startReplica } from '../support/replication.js';
import {
  dumpAll,
  expectTranscript,
  fixture,
  startServer,
  temporaryDirectory,
} from '../support/server.js';

const NO_INTEGER = '-ERR the item is not an integer of up to 1 MiB, which AS integer needs';
const SIZE = 'CAPACITY 3000 ERROR 1e-7';
const ones = (items) => items.map(() => 1);
const utf8 = (text) => Buffer.from(text);

describe.each([
  ['BF', ''],
  ['BF', ' LAYOUT multiblock64'],
  ['BF', ' LAYOUT counting'],
  ['BF', ' WINDOW 3600'],
  ['BF', ' PARTS 5'],
  ['BF', ' LAYOUT fuse'],
  ['BF', ' LAYOUT fuse PARTS 5'],
  ['CF', ''],
  ['CF', ' PARTS 5'],
])('%s%s', (prefix, options) => {
  const [stored, asked] = [numbered('', 2000), numbered(' +00', 2000)];

  async function start(settings) {
    const started = await startServer(settings);
    const id = await started.client.call(`${prefix}.REBUILD k BEGIN ${SIZE} AS integer${options}`);
    await started.client.call(`${prefix}.REBUILD k ADD ${id}`, stored.slice(0, 1000));
    expect(await started.client.call(`${prefix}.REBUILD k ADD ${id} x`)).toBe(NO_INTEGER);
    await started.client.call(`${prefix}.REBUILD k COMMIT ${id}`);
    await started.client.call(`${prefix}.INSERT k ITEMS`, stored.slice(1000));
    return started;
  }

  test('equal items get the same answer, and one that is not of the type gets a 1 or an error', async () => {
    const { client } = await start({ 'command-slice-ms': 0 });
    expect(await client.call(`${prefix}.MEXISTS k`, asked)).toEqual(ones(asked));
    expect(await client.call(`${prefix}.MEXISTS k -7 7abc -0 2000`, [''])).toEqual([0, 1, 1, 0, 1]);
    expect(await client.call(`${prefix}.INSERT k ITEMS x 2001 1.0 -2`)).toEqual([
      NO_INTEGER,
      1,
      NO_INTEGER,
      1,
    ]);
    const adds = ['3001', 'x', '3002'].map((item) => `${prefix}.ADD k ${item}`);
    expect(await client.pipeline(adds)).toEqual([1, NO_INTEGER, 1]);
    expect(await client.map(`${prefix}.STATS k`)).toMatchObject({ as: 'integer', items: 2004 });
  });

  test('the type outlasts the log, a snapshot, a replica and a rebuild', async () => {
    const { client, port, dir, stop } = await start();
    const replica = await startReplica(port);
    const id = await client.call(`${prefix}.REBUILD k BEGIN`);
    await client.call(`${prefix}.REBUILD k ADD ${id}`, stored.slice(1));
    await client.call(`${prefix}.ADD k 000`);
    expect(await client.pipeline([`${prefix}.REBUILD k COMMIT ${id}`, 'WAIT 1 0'])).toEqual([
      'OK',
      1,
    ]);
    await replica.client.call('REPLICAOF NO ONE');
    stop();
    const restarted = await startServer({ dir });
    for (const { client: other } of [replica, restarted])
      expect(await other.call(`${prefix}.MEXISTS k 2000`, asked)).toEqual([0, ...ones(asked)]);
  });

  test('a guard and a mirror compare as the server does', async () => {
    const started = await start(LONG_LEASES);
    const guard = await createGuard({
      url: `redis://127.0.0.1:${started.port}`,
      key: 'k',
      timeoutMs: 60_000,
    });
    onTestFinished(() => guard.close());
    const { mirror } = await mirrorOf(started, LONG);
    if (!options.includes('PARTS')) await isUsable(mirror);
    await guard.addMany(numbered('-0', 20, 1));
    await expect(guard.add('x')).rejects.toThrow('AS integer');
    const items = [...asked, ...numbered('-', 20, 1), 'x'];
    expect(await guard.mayExistMany(['2000', ...items])).toEqual([false, ...items.map(() => true)]);
    expect(mirror.hasMany(items)).not.toContain(false);
    expect(await started.client.call(`${prefix}.MEXISTS k`, items)).toEqual(ones(items));
  });
});

test.each([
  ['BF.CREATE k LAYOUT counting', 'BF', 'BF.DEL'],
  ['CF.CREATE k', 'CF', 'CF.MDEL'],
  ['CF.CREATE k PARTS 3', 'CF', 'CF.MDEL'],
])('%s deletes and counts by the type', async (create, prefix, del) => {
  const { client } = await startServer();
  await client.pipeline([`${create} ${SIZE} AS integer`, `${prefix}.INSERT k ITEMS 7 07 0`]);
  expect(
    await client.pipeline(['+7', 'x', '8'].map((item) => `${prefix}.COUNT k ${item}`)),
  ).toEqual([2, 1, 0]);
  expect(await client.call(`${del} k 007 x 8`)).toEqual([1, NO_INTEGER, 0]);
  expect(await client.pipeline([`${prefix}.COUNT k 7`, `${prefix}.EXISTS k 0`])).toEqual([1, 1]);
});

test('text that is in doubt is stored, and always may be present', async () => {
  const { client } = await startServer();
  await client.call(`CF.CREATE k ${SIZE} AS folded`);
  const doubtful = ['😀', '\ufffd', 'a\0b', ' ', '\u0301'].map(utf8);
  expect(await client.call('CF.MEXISTS k ann', doubtful, '\xff')).toEqual([
    0,
    ...ones(doubtful),
    1,
  ]);
  expect(await client.call('CF.INSERTNX k ITEMS', utf8('𝐀nn'), 'ANN', '\xff')).toEqual([
    1,
    0,
    expect.stringContaining('not UTF-8 text'),
  ]);
  expect(await client.call('CF.DEL k \xc3')).toMatch('AS folded');
});

test('an item of up to 1 MiB has a form, however much it expands', async () => {
  const { client } = await startServer();
  await client.pipeline([`BF.CREATE n ${SIZE} AS integer`, `BF.CREATE t ${SIZE} AS folded`]);
  const longest = `${'0'.repeat(2 ** 20 - 1)}7`;
  expect(await client.call('BF.MADD n 1', longest, `0${longest}`, 2)).toEqual([
    1,
    1,
    NO_INTEGER,
    1,
  ]);
  expect(await client.call('BF.MEXISTS n 7 8', `${longest}8`)).toEqual([1, 0, 1]);
  const texts = range(3, (at) => utf8('\ufdfa'.repeat(300_000) + at));
  expect(await client.call('BF.MADD t', texts.slice(1))).toEqual([1, 1]);
  expect(await client.call('BF.MEXISTS t', texts)).toEqual([0, 1, 1]);
});

test('options, set operations and rebuilds', async () => {
  const { client } = await startServer();
  await expectTranscript(
    client,
    `BF.CREATE a AS text => -ERR unknown item type 'text': choose from bytes, integer, uuid, folded
    BF.CREATE a AS uuid LAYOUT guava => -ERR a guava filter compares bytes...
    BF.RESERVE a 0.01 100 AS uuid => -ERR AS needs a filter of Bloomery's own kind: use BF.CREATE
    CF.RESERVE a 100 as Folded => -ERR AS needs a filter of Bloomery's own kind: use CF.CREATE
    BF.PLAN AS uuid => bits...
    BF.CREATE a AS FOLDED => OK
    BF.CREATE b AS bytes => OK
    BF.MADD a Ann => [1]
    BF.MERGE UNION c a b => -ERR the filters cannot be merged: their types differ (AS folded and AS bytes)
    BF.COMPARE a b => ["compatible",0,"equal",0,"subset",0,"superset",0]
    BF.MERGE UNION c a a => OK
    BF.MATCH ANN ALLOW c DENY b => 1
    BF.CLEAR c => OK
    BF.MADD c bo BO => [1,0]
    CF.CREATE d ${SIZE} AS uuid => OK
    CF.CREATE e ${SIZE} => OK
    CF.MERGE UNION f d e => -ERR the filters cannot be merged: their types differ...
    BF.CREATE p PARTS 2 AS uuid => OK
    TYPE p => BMYpartAS
    BF.REBUILD p BEGIN AS bytes => -ERR a rebuild cannot change AS for a filter with parts...`,
  );
  for (const prefix of ['BF', 'CF']) {
    await client.call(`${prefix}.ADD ${prefix} 1`);
    const id = await client.call(`${prefix}.REBUILD ${prefix} BEGIN AS integer ERROR 1e-6`);
    expect(await client.call(`${prefix}.INSERT ${prefix} ITEMS 07 x`)).toEqual([1, 1]);
    await client.call(`${prefix}.REBUILD ${prefix} COMMIT ${id} FORCE`);
    expect(await client.call(`${prefix}.MEXISTS ${prefix} 7 x 1`)).toEqual([1, 1, 0]);
  }
});

test('with bf-auto-create no, no add creates a filter, and a log and a replica are not affected', async () => {
  const { client, port, dir, stop } = await startServer();
  const replica = await startReplica(port, { 'bf-auto-create': 'no' });
  await client.pipeline(['BF.ADD old x', 'CF.ADD older x', 'CONFIG SET bf-auto-create no']);
  const adds = [
    'BF.ADD k',
    'BF.MADD k',
    'BF.INSERT k CAPACITY 9 ITEMS',
    'CF.ADD k',
    'CF.ADDNX k',
    'CF.INSERT k ITEMS',
    'CF.INSERTNX k ITEMS',
  ];
  for (const add of adds)
    expect(await client.call(`${add} x`)).toMatch(/^-ERR not found.*bf-auto-create/);
  expect(
    await client.pipeline(['EXISTS k', 'BF.RESERVE k 0.1 9', 'BF.ADD k x', 'WAIT 1 0']),
  ).toEqual([0, 'OK', 1, 1]);
  const state = await dumpAll(client);
  expect(await dumpAll(replica.client)).toEqual(state);
  stop();
  expect(await dumpAll((await startServer({ dir, 'bf-auto-create': 'no' })).client)).toEqual(state);
});

test.each(['snapshot', 'log'])('version 2 of the headers opens whole, from a %s', async (name) => {
  const dir = temporaryDirectory();
  fs.cpSync(fixture(`formats/v2-types/${name}`), dir, { recursive: true });
  const { client } = await startServer({ dir });
  const asked = {
    integer: ['-0042', '42'],
    uuid: ['{A0EEBC999C0B4EF8BB6D6BB9BD380A11}', 'b0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11'],
    folded: [utf8('JOSE STRASSE 한 '), 'jose'],
  };
  for (const [as, items] of Object.entries(asked))
    for (const key of ['BF', 'BF:parts', 'BF:fuse', 'CF'])
      expect(await client.call(`${key.slice(0, 2)}.MEXISTS ${key}:${as}`, items), key).toEqual([
        1, 0,
      ]);
});
