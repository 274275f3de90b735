import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { expect, test } from 'vitest';
import { connect, encode } from '../support/client.js';
import { spawnServer } from '../support/process.js';
import { range, seeded } from '../support/random.js';
import { dumpAll, startServer, temporaryDirectory } from '../support/server.js';
import { LARGE_FILTERS, randomLongRead, randomUnit } from '../support/workload.js';

const ROUNDS = Number(process.env.CRASH_ROUNDS ?? 6);
const IN_FLIGHT = 4;

/**
 * Writes until the server dies. Returns the writes and transactions that it acknowledged, and those
 * that got no reply.
 */
async function writeUntilKilled(client, random) {
  const acknowledged = [];
  for (;;) {
    const doubtful = range(IN_FLIGHT, () => randomUnit(random));
    const snapshot =
      random.below(8) === 0 ? [[random.pick(['BGSAVE', 'BGREWRITEAOF', 'SAVE'])]] : [];
    client.write([...doubtful.flat(), ...snapshot].map(encode).join(''));
    try {
      while (doubtful.length > 0) {
        for (const _ of doubtful[0]) await client.read();
        acknowledged.push(doubtful.shift());
      }
      for (const _ of snapshot) await client.read();
    } catch {
      return { acknowledged, doubtful };
    }
  }
}

/** Long reads, which the writes must wait for, and snapshots, which must wait for the writes. */
async function readUntilKilled(client, random) {
  try {
    for (;;) await client.call(random.below(30) === 0 ? 'BGSAVE' : randomLongRead(random));
  } catch {
    // The server has died.
  }
}

// A second server that is never killed is the model. After each kill, the survivor must equal it
// byte for byte, given every acknowledged write and some whole number of those in flight.
test(`${ROUNDS} kills amid writes, snapshots and rewrites lose nothing and repeat nothing`, {
  timeout: ROUNDS * 30_000,
  tags: ['exhaustive'],
}, async () => {
  const dir = temporaryDirectory();
  const model = (await startServer({ appendonly: 'no', save: '' })).client;
  let doubtful = [];
  for (let round = 0; round <= ROUNDS; round++) {
    const random = seeded(Number(process.env.SEED ?? 0) * 1000 + round);
    const appendfsync = random.pick(['always', 'everysec', 'no']);
    const server = await spawnServer({
      dir,
      appendfsync,
      'command-slice-ms': random.pick([0, 2]),
      'auto-aof-rewrite-min-size': '64kb',
      'auto-aof-rewrite-percentage': 1,
    });
    const survived = await dumpAll(server.client);
    while (doubtful.length > 0 && !isDeepStrictEqual(await dumpAll(model), survived))
      await model.pipeline(doubtful.shift());
    expect(isDeepStrictEqual(await dumpAll(model), survived), `after kill ${round}`).toBe(true);

    for (const client of [model, server.client]) await client.pipeline(LARGE_FILTERS);
    const reader = await connect(server.port);
    const killed = sleep(20 + random.below(400)).then(() => server.kill());
    const reading = readUntilKilled(reader, seeded(round));
    const outcome = await writeUntilKilled(server.client, random);
    await Promise.all([killed, reading]);
    await model.pipeline(outcome.acknowledged.flat());
    ({ doubtful } = outcome);
  }
});

/** The options of each key's rebuilds. */
const REBUILT = {
  'BF plain': 'CAPACITY 20000',
  'BF fuse': 'LAYOUT fuse',
  'BF parted': 'CAPACITY 20000 PARTS 3',
  'BF parted-fuse': 'LAYOUT fuse PARTS 2',
  'CF parted-cuckoo': 'CAPACITY 20000 ERROR 0.01 PARTS 3',
};

const untilKilled = (client, work) =>
  (async () => {
    for (;;) await work();
  })().catch((error) => {
    if (!client.socket.destroyed) throw error;
  });

/** `rows` stands for the database: a writer adds an item there before it tells the filter. */
async function rebuild(client, name, rows) {
  const [prefix, key] = name.split(' ');
  const command = `${prefix}.REBUILD ${key}`;
  const id = await client.call(`${command} BEGIN ${REBUILT[name]} RESTART`);
  expect(await client.call(`${command} ADD`, id, rows)).toBe('OK');
  expect(await client.call(`${command} COMMIT`, id, 'FORCE')).toBe('OK');
}

// Generations and IDs are random, so here the model is only the items that were acknowledged.
test(`${ROUNDS} kills amid rebuilds, fuses and changes to parts lose no item and leave no part`, {
  timeout: ROUNDS * 30_000,
  tags: ['exhaustive'],
}, async () => {
  const dir = temporaryDirectory();
  const keys = Object.keys(REBUILT).map((name) => ({ name, rows: ['first'], added: ['first'] }));
  for (let round = 0; round <= ROUNDS; round++) {
    const random = seeded(Number(process.env.SEED ?? 0) * 1000 + round);
    const server = await spawnServer({ dir, 'command-slice-ms': random.pick([0, 2]) });
    const { client } = server;
    for (const { name, rows, added } of keys) {
      if (round === 0) await rebuild(client, name, rows);
      const found = await client.call(name.replace(' ', '.MEXISTS '), added);
      expect(found, `${name} after kill ${round}`).toEqual(added.map(() => 1));
    }
    await client.call('DEL one two');
    await expect.poll(async () => (await client.info('bf')).parts).toBe('8');

    const [adder, rebuilder, changer] = await Promise.all(range(3, () => connect(server.port)));
    let killsAfter = 20 + random.below(200);
    await Promise.all([
      untilKilled(adder, async () => {
        const { name, rows, added } = random.pick(keys);
        const item = `item${rows.length}`;
        rows.push(item);
        const reply = adder.call(name.replace(' ', '.ADD '), item);
        if (--killsAfter === 0) server.kill();
        expect([0, 1]).toContain(await reply);
        added.push(item);
      }),
      untilKilled(rebuilder, () => {
        const { name, rows } = random.pick(keys);
        return rebuild(rebuilder, name, rows);
      }),
      untilKilled(changer, () =>
        changer.call(
          random.pick([
            'BF.CREATE one PARTS 5',
            'RENAME one two',
            'BF.CLEAR two',
            'DEL two',
            'BGSAVE',
          ]),
        ),
      ),
    ]);
    await server.exited;
  }
});
