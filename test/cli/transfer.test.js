// A transfer that succeeds is a whole filter, whatever happens to the key meanwhile.

import fs from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { Client } from '../../cli/remote/client.ts';
import { FilterReader } from '../../cli/remote/filter-reader.ts';
import { Assembler } from '../../filters/chunks/assembler.ts';
import { BLOOM, CUCKOO } from '../../filters/families/traits.ts';
import { Heap } from '../../kernel/index.ts';
import { setUp } from '../support/cli.js';
import { encode } from '../support/client.js';
import { asRedisBloom, startInterceptor } from '../support/interceptor.js';
import { bloomery } from '../support/process.js';
import { numbered, range } from '../support/random.js';
import { dumpAll, startServer } from '../support/server.js';
import { has } from '../support/spans.js';

const ITEMS = numbered('id', 300);
const SERVERS = { Bloomery: () => undefined, RedisBloom: asRedisBloom };
const isLaterChunk = ([name, , cursor]) => name.endsWith('.SCANDUMP') && Number(cursor) > 1;
const bloomOf = (key, items, capacity = 100) => [
  'BF.INSERT',
  key,
  'CAPACITY',
  capacity,
  'ITEMS',
  ...items,
];

/** A filter of several layers, and what to do to it between two chunks. It holds ITEMS before and after. */
const DISTURBANCES = {
  'swapped for one of another size': [
    [bloomOf('k', ITEMS), bloomOf('next', ITEMS, 110)],
    ['RENAME next k'],
  ],
  'swapped for one of the same size': [
    [bloomOf('k', ITEMS), bloomOf('next', ITEMS.toReversed())],
    ['RENAME next k'],
  ],
  'cleared and filled again': [
    [bloomOf('k', ITEMS)],
    ['BF.CLEAR k', bloomOf('k', ITEMS.toReversed())],
  ],
  'compacted, with no change to its header': [
    [['CF.INSERT', 'k', 'CAPACITY', 128, 'ITEMS', ...ITEMS]],
    ['CF.COMPACT k'],
  ],
  'compacted until it has no such chunk': [
    [
      'CF.RESERVE k 512 BUCKETSIZE 4',
      ['CF.INSERT', 'k', 'ITEMS', ...numbered('gone', 260), ...ITEMS],
    ],
    [['CF.MDEL', 'k', ...numbered('gone', 260)], 'CF.COMPACT k'],
  ],
};

describe.each(Object.keys(SERVERS))('from %s', { tags: ['exhaustive'] }, (kind) => {
  async function disturbedOnce(client, port, disturbance) {
    let pending = disturbance;
    return startInterceptor(port, async (words) => {
      if (isLaterChunk(words) && pending) {
        pending = undefined;
        await client.pipeline(disturbance);
      }
      return SERVERS[kind](words);
    });
  }

  test.each(Object.keys(DISTURBANCES))(
    'export gives every item of a filter that is %s',
    async (name) => {
      const { client, port, run } = await setUp();
      const [creation, disturbance] = DISTURBANCES[name];
      await client.pipeline(creation);
      const { url } = await disturbedOnce(client, port, disturbance);
      expect(await run('export k file', '', url)).toMatchObject({ code: 0, stderr: '' });
      await run('import back file');
      const prefix = String(creation[0]).slice(0, 2);
      expect(await client.call(`${prefix}.MEXISTS back`, ITEMS)).toEqual(ITEMS.map(() => 1));
    },
  );

  test('copy gives every item of a filter that is swapped, and leaves no other key', async () => {
    const [{ client, port }, to] = [await setUp(), await setUp()];
    const [creation, disturbance] = DISTURBANCES['swapped for one of the same size'];
    await client.pipeline(creation);
    const { url } = await disturbedOnce(client, port, disturbance);
    expect((await bloomery(['copy', '--from', url, '--to', to.url, '--match', 'k'])).code).toBe(0);
    expect(await dumpAll(to.client)).toEqual(await dumpAll(client));
  });
});

describe('a filter that is too large for one transaction', () => {
  /** Runs `disturb` before each later chunk. Returns the filter that was read, and how many reads it took. */
  async function read(kind, family, creation, disturb) {
    const { client, port } = await startServer();
    await client.pipeline(creation);
    let turn = 0;
    const { url } = await startInterceptor(port, async (words) => {
      if (isLaterChunk(words)) await client.pipeline(disturb(turn++));
      return SERVERS[kind](words);
    });
    const reading = await Client.connect({ url });
    const stderr = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
    onTestFinished(() => {
      reading.close();
      stderr.mockRestore();
    });
    const assemblers = [];
    await new FilterReader({ client: reading, key: 'k', family }, 0).copyTo(() => {
      const assembler = new Assembler(family, new Heap());
      assemblers.push(assembler);
      return { add: (chunk) => assembler.add(chunk), finish: async () => {}, discard() {} };
    });
    const isWhole = !has(assemblers.at(-1).finish(), ITEMS).includes(false);
    return { isWhole, reads: assemblers.length, notes: stderr.mock.calls.join() };
  }

  const grow = (turn) => [['BF.MADD', 'k', ...numbered('later', 500, 500 * turn)], 'EXPIRE k 1000'];

  test('is read once from Bloomery while it takes adds and grows', async () => {
    expect(await read('Bloomery', BLOOM, [bloomOf('k', ITEMS)], grow)).toEqual({
      isWhole: true,
      reads: 1,
      notes: '',
    });
  });

  test('is read from RedisBloom while it takes adds, with a note', async () => {
    const add = (turn) => [`BF.ADD k later${turn}`];
    expect(await read('RedisBloom', BLOOM, [bloomOf('k', ITEMS)], add)).toMatchObject({
      isWhole: true,
      notes: expect.stringContaining('cannot prove'),
    });
  });

  test('is refused from RedisBloom if each later chunk comes from another filter', async () => {
    const others = ITEMS.map((item) => `not ${item}`);
    const swap = ['RENAME k t', 'RENAME other k', 'RENAME t other'];
    const creation = [bloomOf('k', ITEMS, 200), bloomOf('other', others, 200)];
    const { client, port } = await startServer();
    await client.pipeline(creation);
    let isSwapped = false;
    const { url } = await startInterceptor(port, async (words) => {
      const wantsOther = isLaterChunk(words) || (isSwapped && words[0] === 'EXEC');
      if (wantsOther !== isSwapped) await client.pipeline(swap);
      isSwapped = wantsOther;
      return asRedisBloom(words);
    });
    const reading = await Client.connect({ url });
    onTestFinished(() => reading.close());
    const sink = { add() {}, finish: async () => {}, discard() {} };
    await expect(
      new FilterReader({ client: reading, key: 'k', family: BLOOM }, 0).copyTo(() => sink),
    ).rejects.toThrow('keeps changing');
  });

  describe.each(Object.keys(SERVERS))('on %s', (kind) => {
    test('is read again after one swap', async () => {
      const [creation, swap] = DISTURBANCES['swapped for one of the same size'];
      const once = (turn) => (turn === 0 ? swap : []);
      expect(await read(kind, BLOOM, creation, once)).toMatchObject({ isWhole: true, reads: 2 });
    });

    test('is refused if it is swapped during every read', async () => {
      const rotated = (turn) => [
        ...ITEMS.slice(50 * (turn + 1)),
        ...ITEMS.slice(0, 50 * (turn + 1)),
      ];
      const swap = (turn) => [
        bloomOf('next', [...rotated(turn), ...numbered('more', turn)], 200),
        'RENAME next k',
      ];
      await expect(read(kind, BLOOM, [bloomOf('k', ITEMS, 200)], swap)).rejects.toThrow(
        'keeps changing',
      );
    });

    test.each([
      ['cuckoo', CUCKOO, 'CF.RESERVE k 128'],
      ['counting', BLOOM, 'BF.CREATE k LAYOUT counting'],
      ['rolling', BLOOM, 'BF.CREATE k CAPACITY 400 KEEP'],
    ])('is refused if it is a %s filter that keeps taking adds', async (_, family, create) => {
      const add = (...items) => [`${family.prefix}.INSERT`, 'k', 'ITEMS', ...items];
      await expect(
        read(kind, family, [create, add(...ITEMS)], (turn) => [add(`later${turn}`)]),
      ).rejects.toThrow('keeps changing');
    });
  });
});

test('an incomplete filter is not exported, copied, checked or loaded', async () => {
  const [{ client, run, cwd, url }, to] = [await setUp(), await setUp()];
  await client.call('BF.ADD model x');
  await client.pipeline([
    ['BF.LOADCHUNK', 'k', ...(await client.call('BF.SCANDUMP model 0'))],
    'DEL model',
  ]);
  const refused = { code: 1, stderr: expect.stringContaining('k is incomplete') };
  expect(await run('export k file')).toMatchObject(refused);
  expect(await run('check k - --absent', 'x\n')).toMatchObject(refused);
  expect(await run('load k -', 'x\n')).toMatchObject(refused);
  expect(await bloomery(['copy', '--from', url, '--to', to.url])).toMatchObject(refused);
  expect(fs.readdirSync(cwd)).toEqual([]);
  expect(await to.client.call('DBSIZE')).toBe(0);
});

describe('copy from a cluster', { tags: ['exhaustive'] }, () => {
  /** Three servers with ten filters each, behind proxies that describe them as a cluster. */
  async function startCluster() {
    const cluster = {
      ranges: [
        [0, 99],
        [100, 9999],
        [10_000, 16_383],
      ],
      nodeList: '',
      nodes: [],
      filters: {},
    };
    const slots = () =>
      cluster.ranges.map(
        ([first, last], node) =>
          `*3\r\n:${first}\r\n:${last}\r\n${encode([node === 1 ? '' : '127.0.0.1', cluster.nodes[node].port])}`,
      );
    const intercept = ([name, subcommand]) => {
      if (name === 'SCAN') cluster.onScan?.();
      if (name !== 'CLUSTER') return undefined;
      return subcommand === 'SLOTS' ? `*3\r\n${slots().join('')}` : `+${cluster.nodeList}\r\n`;
    };
    for (const shard of range(3)) {
      const { client, port } = await startServer();
      await client.pipeline(numbered(`k${shard}:`, 10).map((key) => ['BF.ADD', key, key]));
      Object.assign(cluster.filters, await dumpAll(client));
      cluster.nodes.push(await startInterceptor(port, intercept));
    }
    const to = await setUp();
    return Object.assign(cluster, {
      to,
      copy: () => bloomery(['copy', '--from', cluster.nodes[0].url, '--to', to.url]),
    });
  }

  test('takes the filters of every shard', async () => {
    const { copy, to, filters } = await startCluster();
    expect(await copy()).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/^copied 30 filters/),
    });
    expect(await dumpAll(to.client)).toEqual(filters);
  });

  test.each([
    ['a slot has no owner', 'serves only 16383', (cluster) => cluster.ranges[0][0]++],
    [
      'a slot is being moved',
      'slots are moving',
      (cluster) => Object.assign(cluster, { nodeList: 'myself,master 0-99 [5->-abc]' }),
    ],
    [
      'a slot changes hands meanwhile',
      'slots are moving',
      (cluster) => {
        cluster.onScan = () => cluster.ranges.splice(0, 2, [0, 100], [101, 9999]);
      },
    ],
  ])('fails if %s', async (_, cause, disturb) => {
    const cluster = await startCluster();
    disturb(cluster);
    expect(await cluster.copy()).toMatchObject({ code: 1, stderr: expect.stringContaining(cause) });
  });
});

describe("copy sends no server the other's password", { tags: ['exhaustive'] }, () => {
  async function copyBetween(passwords, env) {
    const ends = [];
    for (const requirepass of passwords) {
      const { port, client } = await startServer({ requirepass });
      await client.pipeline([['AUTH', requirepass], `BF.ADD k${ends.length} x`]);
      ends.push(await startInterceptor(port));
    }
    const { code } = await bloomery(['copy', '--from', ends[0].url, '--to', ends[1].url], {
      env: { ...process.env, ...env },
    });
    const sent = ends.map(({ commands }) =>
      [
        ...new Set(commands.filter(([name]) => name === 'AUTH').map((words) => words.at(-1))),
      ].join(),
    );
    return { code, sent };
  }

  test.each([
    [['a', ''], { REDISCLI_AUTH: 'a' }, 0, ['a', '']],
    [['', 'b'], { REDISCLI_AUTH: 'b' }, 0, ['', 'b']],
    [['a', 'b'], { REDISCLI_AUTH: 'a' }, 2, ['', '']],
    [['a', 'b'], { REDISCLI_AUTH: 'a', REDISCLI_AUTH_TO: 'b' }, 0, ['a', 'b']],
    [['a', 'b'], { REDISCLI_AUTH_FROM: 'a', REDISCLI_AUTH_TO: 'b' }, 0, ['a', 'b']],
  ])('with passwords %j and variables %j', async (passwords, env, code, sent) => {
    expect(await copyBetween(passwords, env)).toEqual({ code, sent });
  });
});
