import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { COMMANDS } from '../../commands/table.ts';
import { createReplayer } from '../../engine/replayer.ts';
import { runToEnd } from '../../kernel/index.ts';
import { partsOf } from '../../storage/recording.ts';
import { KEYS_BY_PREFIX, randomCall } from '../support/calls.js';
import { connect } from '../support/client.js';
import { range, seeded } from '../support/random.js';
import { dumpAll, manualClock, startServer } from '../support/server.js';
import { bytesOf } from '../support/spans.js';
import { describeEntry, entriesOf, stateOf } from '../support/state.js';
import { SAMPLE_FILTERS } from '../support/workload.js';

/** These close the connection or change how it behaves, and have tests of their own. */
const LEFT_OUT =
  /^(shutdown|quit|monitor|client\|kill|multi|psync|sync|cluster.*|filterparts|readonly|readwrite|client\|(reply|tracking|caching)|acl\|(setuser|deluser)|mirror|replconf|replicaof|slaveof|wait|subscribe|unsubscribe)$/;
/** These need a subcommand, a transaction, a file, a slow command, or to come from a log. */
const ALWAYS_REFUSED = [
  'bf.advance',
  'filtermissing',
  'memory',
  'exec',
  'discard',
  'client',
  'slowlog',
  'module',
  'config',
  'config|rewrite',
  'acl',
  'acl|load',
  'acl|save',
  'object',
  'latency',
  'latency|graph',
];
const FUZZED = COMMANDS.all.filter(({ name }) => !LEFT_OUT.test(name));

/** Calls of each command in a round; more, for one that has yet to succeed. */
const TURNS = 6;
const MOST_TURNS = 120;

const SAMPLE_KEYS = Object.values(KEYS_BY_PREFIX).flat();
/** A fuse cannot be made without its rebuild's ID, so it comes as a payload. */
const freshStart = (fuse) => [
  'SELECT 0',
  'FLUSHALL',
  ...SAMPLE_FILTERS,
  ['RESTORE', 'fuse', 0, fuse],
  ...['parted', 'parted:twin'].map((key) => `BF.CREATE ${key} CAPACITY 4 PARTS 2`),
  'BF.MADD parted a b c',
  'BF.CREATE followed CAPACITY 4 FOLLOWED',
  'CF.CREATE packed-parted CAPACITY 4 ERROR 0.01 PARTS 2',
  'CF.INSERT packed-parted ITEMS a b c',
  ...SAMPLE_KEYS.map((key) => `COPY ${key} ${key}:twin`),
  'BF.MADD bloom:twin d e',
  'CF.INSERT cuckoo ITEMS f g h i j k',
  'EXPIRE bloom 1000',
  'EXPIRE cuckoo:twin 1000',
  ...['bloom', 'counting:twin', 'window', 'parted:twin', 'new1'].map(
    (key) => `BF.REBUILD ${key} BEGIN`,
  ),
  'BF.REBUILD fuse:twin BEGIN',
  ...['cuckoo', 'packed:twin', 'new2'].map((key) => `CF.REBUILD ${key} BEGIN`),
];

const isError = (reply) => typeof reply === 'string' && reply.startsWith('-');
const arraysOf = ({ filter }) => filter?.arrays.map(bytesOf) ?? [];
const differences = (a, b) =>
  [...new Set([...a.keys(), ...b.keys()])].filter((place) => a.get(place) !== b.get(place));

/** A server whose every call is checked for the two things that a write command can forget. */
async function startCheckedServer() {
  const clock = manualClock();
  const started = await startServer(
    { maxmemory: '1mb', save: '', 'command-slice-ms': 0 },
    { clock },
  );
  const { store } = started.server;
  // Only calls may change anything.
  vi.spyOn(started.server.janitor, 'tick').mockImplementation(() => {});

  // It must record its write: a second server that replays the records has to stay equal.
  const { server: shadow } = await startServer({ appendonly: 'no', save: '' }, { clock });
  vi.spyOn(shadow.janitor, 'tick').mockImplementation(() => {});
  shadow.store.expiry = 'ignore';
  const replay = createReplayer(shadow);
  const records = [];
  store.writes.sinks.add((commands) => records.push(Buffer.concat(partsOf(commands))));

  // It must announce a change first, or a snapshot, a WATCH or an export would miss it.
  const announced = new Map();
  for (const database of store.databases) {
    const announce = database.beforeGain.bind(database);
    database.beforeGain = (entry) => {
      if (!announced.has(entry)) announced.set(entry, describeEntry(entry));
      announce(entry);
    };
    // A flush or a swap changes no entry. Their own tests check that nothing misses them.
    for (const name of ['clear', 'swap']) {
      const original = database[name].bind(database);
      database[name] = (other) => {
        for (const entry of [...database.entries, ...(other?.entries ?? [])])
          if (!announced.has(entry)) announced.set(entry, describeEntry(entry));
        original(other);
      };
    }
  }

  let state = stateOf(store);
  async function send(calls) {
    const shown = JSON.stringify(calls).slice(0, 300);
    const before = entriesOf(store).map(([place, entry]) => ({
      place,
      entry,
      epoch: store.epochOf(entry),
      arrays: arraysOf(entry),
    }));
    announced.clear();
    const replies = await started.client.pipeline([...calls, 'ECHO alive']);
    expect(replies.pop(), shown).toBe('alive');
    store.writes.flush();
    for (const commands of records.splice(0)) runToEnd(replay(commands));

    const after = stateOf(store);
    expect(
      differences(after, stateOf(shadow.store)),
      `keys whose change was not recorded by ${shown}`,
    ).toEqual([]);
    const kept = new Set(entriesOf(store).map(([, entry]) => entry));
    const changed = differences(state, after);
    for (const { place, entry, epoch, arrays } of before.filter(({ place }) =>
      changed.includes(place),
    )) {
      expect(
        announced.get(entry) === state.get(place),
        `${place} was announced before ${shown} changed it`,
      ).toBe(true);
      if (entry.epoch === epoch && kept.has(entry)) expectNoBitLost(arrays, arraysOf(entry), shown);
    }
    state = after;
    return { reply: replies.at(-1), hasChanged: changed.length > 0 };
  }
  return { ...started, clock, send };
}

function expectNoBitLost(before, after, shown) {
  const lossy = before.findIndex((bytes, layer) =>
    bytes.some((byte, at) => byte & ~after[layer][at]),
  );
  expect(lossy, `the layer that lost a bit within one epoch, by ${shown}`).toBe(-1);
}

async function dumpSamples(client) {
  const dumps = { guava: await client.call('BF.EXPORT guava GUAVA') };
  dumps.payloads = await client.pipeline(SAMPLE_KEYS.map((key) => `DUMP ${key}`));
  for (const [prefix, keys] of Object.entries(KEYS_BY_PREFIX))
    dumps[prefix] = await client.pipeline(
      keys.flatMap((key) => [0, 1].map((cursor) => [`${prefix}.scandump`, key, cursor])),
    );
  return dumps;
}

async function beginFuse(client) {
  const id = await client.call('BF.REBUILD fuse BEGIN LAYOUT fuse');
  await client.call('BF.REBUILD fuse ADD', id, 'a', 'b', 'c');
  return id;
}

async function fuzz(seed, rounds) {
  const random = seeded(seed);
  const { client, send, clock, dir, stop, server } = await startCheckedServer();
  await client.call('BF.REBUILD fuse COMMIT', await beginFuse(client));
  const start = freshStart(await client.call('DUMP fuse'));
  await client.call('DEL fuse');
  await send(start);
  const dumps = await dumpSamples(client);
  dumps.rebuildOf = (key) => {
    const entry = server.store.databases[0].get(key);
    return (entry?.head?.state ?? entry)?.rebuild?.id ?? 'none';
  };
  const [succeeded, wrote] = [new Set(), new Set()];
  for (let round = 0; round < rounds; round++) {
    for (const { name, command, isWrite } of FUZZED) {
      const isProven = () =>
        ALWAYS_REFUSED.includes(name) || (succeeded.has(name) && (!isWrite || wrote.has(name)));
      for (let turn = 0; turn < (isProven() ? TURNS : MOST_TURNS); turn++) {
        if (isWrite && turn % TURNS === 0) await send(start);
        const { reply, hasChanged } = await send([randomCall(random, command, dumps)]);
        if (!isError(reply)) succeeded.add(name);
        if (hasChanged) wrote.add(name);
      }
    }
    await send(start);
    clock.nowMs += 60_000_000;
    const mixed = range(30, () => randomCall(random, random.pick(FUZZED).command, dumps));
    await send(
      random.pick([mixed, ['MULTI', ...mixed.filter(([name]) => name.includes('.')), 'EXEC']]),
    );
  }
  const namesWhere = (holds) => FUZZED.filter(holds).map(({ name }) => name);
  expect(
    namesWhere(({ name }) => !succeeded.has(name)).sort(),
    'commands that never succeeded',
  ).toEqual(ALWAYS_REFUSED.toSorted());
  expect(
    namesWhere(({ name, isWrite }) => isWrite && !wrote.has(name)),
    'writes that never changed anything',
  ).toEqual(['bf.advance', 'filtermissing']);

  await client.call('CONFIG SET bf-strict no');
  const before = await dumpAll(client);
  stop();
  expect(await dumpAll((await startServer({ dir }, { clock })).client)).toEqual(before);
}

/** A round takes seconds of processor time, so the usual limit is too short on a busy machine. */
const ROUND_LIMIT_MS = 300_000;

test(
  'every command succeeds, announces and records its writes, and survives bad arguments',
  { timeout: ROUND_LIMIT_MS },
  () => fuzz(1, 1),
);

test.each([2, 3])(
  'the same holds over a longer fuzzing session (seed %i)',
  { tags: ['exhaustive'], timeout: 12 * ROUND_LIMIT_MS },
  (seed) => fuzz(seed + Number(process.env.SEED ?? 0), 12),
);

test('arbitrary bytes close at most their own connection', async () => {
  const { client, port } = await startServer();
  const noise = fc.array(
    fc.oneof(
      fc.constantFrom('*3\r\n', '$6\r\nBF.ADD\r\n', '$1\r\nk\r\n', '\r\n', '$', '*'),
      fc.string({ unit: 'binary-ascii' }),
    ),
  );
  for (const tokens of fc.sample(noise, 200)) {
    const noisy = await connect(port);
    noisy.socket.end(tokens.join(''));
    await noisy.closed;
  }
  expect(await client.call('PING')).toBe('PONG');
});
