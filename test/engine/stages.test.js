// The same calls, run in each of the engine's ways, must fare the same in every stage.

import { describe, expect, test, vi } from 'vitest';
import { Claim } from '../../storage/keyspace/locks.ts';
import { connect } from '../support/client.js';
import { partKeysAt } from '../support/parts.js';
import { numbered } from '../support/random.js';
import { startReplica } from '../support/replication.js';
import { startServer } from '../support/server.js';
import { STEP_BY_STEP } from '../support/slices.js';

const LONG_ITEM = 'x'.repeat(300_000);
const CREATE = (key) => `BF.RESERVE ${key} 0.0001 1000`;
const pipelined = (client, calls) => client.pipeline(calls);
const oneByOne = async (client, calls) => {
  const replies = [];
  for (const call of calls) replies.push(...(await client.pipeline([call])));
  return replies;
};

/**
 * `calls` gives four calls with one item each, on the keys `a` and `b`, and `send` returns their
 * replies. `proof` is given the spies, and shows that the calls did run that way.
 */
const WAYS = {
  alone: { send: oneByOne, proof: ({ runs }) => runs === 4 },
  merged: { proof: ({ runs }) => runs === 2 },
  'across keys': { order: 'abab', proof: ({ runs }) => runs === 0 },
  sliced: {
    calls: (verb, key, item) => [`BF.M${verb}`, key, item + LONG_ITEM],
    names: ['bf.madd', 'bf.mexists'],
    send: async (client, calls) => (await client.pipeline(calls)).flat(),
    proof: ({ slices }) => slices === 4,
  },
  'in a transaction': {
    async send(client, calls) {
      const [, ...replies] = await client.pipeline(['MULTI', ...calls, 'EXEC']);
      const results = replies.pop();
      if (Array.isArray(results)) return results;
      expect(results).toMatch(/^-EXECABORT/);
      return replies;
    },
    proof: ({ runs }) => runs === 2,
  },
  'on parts': {
    create: (key) => `BF.CREATE ${key} CAPACITY 1000 ERROR 0.0001 PARTS 3`,
    proof: ({ peers }) => peers >= 2,
  },
};

describe.each(Object.keys(WAYS))('%s', (name) => {
  const {
    create = CREATE,
    order = 'aabb',
    calls = (verb, key, item) => [`BF.${verb}`, key, item],
    names = ['bf.add', 'bf.exists'],
    send = pipelined,
    proof,
  } = WAYS[name];
  const run = (client, verb) =>
    send(
      client,
      [...order].map((key, index) => calls(verb, key, `item${index}`)),
    );
  const all = (reply) => Array(4).fill(reply);
  const refused = (code) => all(expect.stringMatching(`^-${code} `));

  async function start(settings) {
    const started = await startServer({ ...STEP_BY_STEP, ...settings });
    await started.client.pipeline([create('a'), create('b'), 'CONFIG RESETSTAT']);
    return started;
  }

  async function countsOf(client) {
    const info = await client.info();
    return names.map((command) => info[`cmdstat_${command}`]?.replace(/usec\w*=[\d.]+,/g, ''));
  }

  test('run: they do run that way, and reply alike', async () => {
    const { server, client } = await start();
    expect(await run(client, 'EXISTS')).toEqual(all(0));
    const spies = {
      runs: vi.spyOn(server.commands.named(names[0]), 'run'),
      slices: vi.spyOn(server.store.writes, 'commit'),
      peers: vi.spyOn(server.peers, 'call'),
    };
    expect(await run(client, 'ADD')).toEqual(all(1));
    const counts = Object.entries(spies).map(([spy, { mock }]) => [spy, mock.calls.length]);
    spies.runs.mockRestore();
    expect(Object.fromEntries(counts)).toSatisfy(proof);
    expect(await run(client, 'ADD')).toEqual(all(0));
    expect(await run(client, 'EXISTS')).toEqual(all(1));
  });

  test('admit: each key is checked against the user', async () => {
    const { client, port } = await start();
    await client.call('ACL SETUSER app on nopass +@all ~a %R~b');
    const app = await connect(port);
    await app.call('AUTH app x');
    const replies = await run(app, 'ADD');
    const isAllowed = (reply) => reply === 1 || reply === 'QUEUED';
    expect(replies.map(isAllowed)).toEqual([...order].map((key) => key === 'a'));
    expect(replies.filter((reply) => !isAllowed(reply))).toEqual(refused('NOPERM').slice(2));
    expect((await countsOf(client))[0]).toMatch(/rejected_calls=2,/);
    expect((await client.info()).acl_access_denied_key).toBe('2');
    expect(await client.call('BF.CARD b')).toBe(0);
  });

  test('admit: writes are refused, even right after a lookup, and lookups are not', async () => {
    const { client } = await start();
    await client.call('CONFIG SET min-replicas-to-write 1');
    expect(await run(client, 'ADD')).toEqual(refused('NOREPLICAS'));
    const mixed = [calls('EXISTS', 'a', 'x'), calls('ADD', 'b', 'x')];
    expect((await send(client, mixed))[1]).toMatch(/^-NOREPLICAS/);
    expect(await run(client, 'EXISTS')).toEqual(all(0));
    expect((await countsOf(client))[0]).toBe('calls=0,rejected_calls=5,failed_calls=0');
  });

  test("admit: a key in another node's slot is redirected", async () => {
    const { server, client } = await start();
    const owner = (slot) =>
      slot === 3300 ? { name: 'other', primary: { id: '2', host: 'h', port: 1 } } : undefined;
    const own = { name: 'own', primary: { id: '1' } };
    const topology = { ownerOf: (slot) => owner(slot) ?? own, shards: [] };
    const nothing = () => {};
    server.cluster = { id: '1', shard: 'own', isServing: true, topology, isPaused: nothing };
    Object.assign(server.cluster, {
      holdReplies: nothing,
      tick: nothing,
      leave: nothing,
      serves: nothing,
    });
    const replies = await run(client, 'EXISTS');
    const elsewhere = /^-(MOVED 3300 h:1|CROSSSLOT)/;
    expect(replies.map((reply) => elsewhere.test(reply))).toEqual(
      [...order].map((key) => key === 'b'),
    );
  });

  test('claim: they wait for a long call that has their key', async () => {
    const { server, client } = await start();
    const keys = name === 'on parts' ? await partKeysAt(client, 'b') : ['b'];
    const { locks } = server.store;
    const claim = new Claim(
      locks,
      { uses: keys.map((key) => ({ database: 0, key, writes: true })) },
      true,
    );
    claim.hold();
    const replies = run(client, 'ADD');
    await expect.poll(() => locks.waiting).toBeGreaterThan(0);
    for (const key of keys) expect(server.store.databases[0].get(key).filter.items).toBe(0);
    claim.release();
    expect(await replies).toEqual(all(1));
    await expect.poll(() => locks.isIdle && server.store.headLocks.isIdle).toBe(true);
  });

  test('record: adds reach a replica and the log', async () => {
    const { client, port, dir, stop } = await start({ save: '' });
    const replica = await startReplica(port);
    await run(client, 'ADD');
    await client.call('WAIT 1 0');
    expect(await run(replica.client, 'EXISTS')).toEqual(all(1));
    stop();
    expect(await run((await startServer({ dir })).client, 'EXISTS')).toEqual(all(1));
  });

  test('record: an add that the log fails to store is not acknowledged', async () => {
    const { server, client } = await start();
    // Admission sees a sound log, and the replies meet a failed one.
    vi.spyOn(server.persistence, 'writeRefusal', 'get').mockReturnValue(undefined);
    vi.spyOn(server.persistence, 'logRefusal', 'get').mockReturnValue('MISCONF the disk is full');
    const adds = [...order].map((key, index) => calls('ADD', key, `item${index}`));
    const isTransaction = name === 'in a transaction';
    const replies = await (isTransaction
      ? client.pipeline(['MULTI', ...adds, 'EXEC'])
      : send(client, adds));
    expect(replies.slice(isTransaction ? -1 : 0)).toEqual(
      refused('MISCONF').slice(isTransaction ? -1 : 0),
    );
  });

  test('account: each call is counted, monitored and tracked', async () => {
    const { client, port } = await start();
    const [monitor, reader] = [await connect(port), await connect(port)];
    await monitor.call('MONITOR');
    await run(client, 'ADD');
    const shown = [];
    while (shown.length < 4) {
      const [, key, index] =
        /^\S+ \[0 127\S+ "BF.M?ADD" "(\w)" "item(\d)/.exec(await monitor.read()) ?? [];
      if (key) shown.push(key + index);
    }
    expect(shown).toEqual([...order].map((key, index) => key + index));
    monitor.socket.destroy();

    const receiverId = await reader.call('CLIENT ID');
    await reader.call('SUBSCRIBE __redis__:invalidate');
    await client.call('CLIENT TRACKING ON REDIRECT', receiverId);
    await run(client, 'EXISTS');
    await run(await connect(port), 'ADD');
    expect([(await reader.read())[2], (await reader.read())[2]]).toEqual([['a'], ['b']]);

    const [adds, lookups] = await countsOf(client);
    expect(adds).toBe('calls=8,rejected_calls=0,failed_calls=0');
    expect(lookups).toBe('calls=4,rejected_calls=0,failed_calls=0');
  });

  test('account: errors are counted as failures', async () => {
    const { client } = await start();
    const options = `CAPACITY 9 ERROR 0.1${name === 'on parts' ? ' PARTS 2' : ''}`;
    await client.pipeline(['DEL a b', `CF.CREATE a ${options}`, `CF.CREATE b ${options}`]);
    expect(await run(client, 'ADD')).toEqual(refused('WRONGTYPE'));
    const [, rejected, failed] = /rejected_calls=(\d+),failed_calls=(\d+)/.exec(
      (await countsOf(client))[0],
    );
    expect(Number(rejected) + Number(failed)).toBe(4);
    expect((await client.info()).errorstat_WRONGTYPE).toBe('count=4');
  });
});

test('a pipeline that breaks every batch runs without recursion, and counts each item once', async () => {
  const { client } = await startServer();
  await client.pipeline(['BF.RESERVE full 0.001 3', 'BF.MADD full a b', CREATE('other')]);
  const pairs = numbered('', 20_000).flatMap(() => ['BF.ADD full a', 'BF.EXISTS other a']);
  const replies = await client.pipeline(['WAIT 1 100', ...pairs, 'BF.CARD full']);
  expect([replies.pop(), new Set(replies)]).toEqual([2, new Set([0])]);
});
