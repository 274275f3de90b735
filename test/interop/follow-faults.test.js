// Writers that know nothing of Bloomery, and faults on all sides. No reader may get a 0 for a row
// that is older than the bound. FOLLOW_SEED chooses another order.

import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFailed, onTestFinished, test } from 'vitest';
import { createGuard } from '../../index.ts';
import { connect } from '../support/client.js';
import { DATABASES, setUpFollowing, startFollower } from '../support/following.js';
import { mirrorOf } from '../support/mirrors.js';
import { run, spawnServer } from '../support/process.js';
import { range, seeded } from '../support/random.js';
import { startProxy } from '../support/replication.js';
import { temporaryDirectory } from '../support/server.js';

const SEED = Number(process.env.FOLLOW_SEED ?? 1);
const MAX_LAG_MS = 500;
/** How long a fault lasts. Nothing depends on it but the chance to find a wrong 0. */
const FAULT_MS = 3 * MAX_LAG_MS;

/** Each takes a new row's value, and ends with that row in `users`. */
const COMMON_WRITES = [
  (v) => `INSERT INTO users (v) VALUES ('${v}')`,
  (v) =>
    `INSERT INTO users (v) VALUES ('was ${v}'); UPDATE users SET v = '${v}' WHERE v = 'was ${v}'`,
  (v) =>
    `BEGIN; INSERT INTO users (v) VALUES ('no ${v}'); ROLLBACK; INSERT INTO users (v) VALUES ('${v}')`,
];

const DIALECTS = {
  PostgreSQL: {
    schema: `CREATE TABLE users (v text PRIMARY KEY, w int) PARTITION BY RANGE (v);
      CREATE TABLE rest PARTITION OF users FOR VALUES FROM ('q') TO (MAXVALUE); CREATE TABLE first PARTITION OF users FOR VALUES FROM ('n') TO ('q')`,
    writes: [
      (v) => `BEGIN; INSERT INTO users (v) VALUES ('${v}'); SELECT pg_sleep(0.7); COMMIT`,
      (v) =>
        `BEGIN; SET LOCAL synchronous_commit = off; INSERT INTO users (v) VALUES ('${v}'); COMMIT`,
      (v) => `COPY users (v) FROM PROGRAM 'echo ${v}'`,
    ],
    /** Each brings in a row, or a value, that the log does not show. */
    changes: {
      attach: `CREATE TABLE more (LIKE users); INSERT INTO more VALUES ('attach');
        ALTER TABLE users ATTACH PARTITION more FOR VALUES FROM ('a') TO ('b')`,
      swap: `LOCK users; CREATE TABLE next (LIKE users INCLUDING ALL); INSERT INTO next TABLE users; INSERT INTO next VALUES ('swap');
        ALTER TABLE users RENAME TO old; ALTER TABLE next RENAME TO users`,
      using: `INSERT INTO users VALUES ('gnisu'); ALTER TABLE users ALTER v TYPE text USING replace(v, 'gnisu', 'using')`,
      unpublished: `DO $$ DECLARE p text := (SELECT pubname FROM pg_publication); BEGIN
        EXECUTE format('ALTER PUBLICATION %I SET (publish = delete)', p); INSERT INTO users VALUES ('unpublished'); END $$`,
      default: `LOCK users; CREATE TEMP TABLE kept AS TABLE users; DELETE FROM users WHERE v <> 'swap'; ALTER TABLE users DROP v;
        ALTER TABLE users ADD v text PRIMARY KEY DEFAULT 'default'; INSERT INTO users (v) SELECT v FROM kept`,
    },
    processes: async (database) => {
      const { pid } = database.process.child;
      return [pid, ...(await run('pgrep', ['-P', pid])).stdout.match(/\d+/g).map(Number)];
    },
  },
  MariaDB: {
    schema: "CREATE TABLE users (v varchar(40) PRIMARY KEY DEFAULT 'minimal', w int)",
    writes: [(v) => `BEGIN; INSERT INTO users (v) VALUES ('${v}'); DO SLEEP(0.7); COMMIT`],
    changes: {
      statement:
        "SET binlog_format = STATEMENT; INSERT INTO users (v) VALUES ('statement'); SET binlog_format = ROW",
      minimal:
        'SET binlog_row_image = MINIMAL; INSERT INTO users (w) VALUES (1); SET binlog_row_image = FULL',
      swap: `CREATE TABLE next LIKE users; INSERT INTO next SELECT * FROM users; INSERT INTO next (v) VALUES ('swap');
        RENAME TABLE users TO old, next TO users`,
      unlogged:
        "SET sql_log_bin = 0; INSERT INTO users (v) VALUES ('unlogged'); ALTER TABLE users ADD x int; SET sql_log_bin = 1",
      rotated: "FLUSH BINARY LOGS; INSERT INTO users (v) VALUES ('rotated')",
    },
    processes: (database) => [database.process.child.pid],
  },
};

/** The rows that are known to be committed, and the readers that must not hide them. */
class Witness {
  rows = [];
  hidden = [];
  readers = {};
  isOver = false;

  /** The time is taken after the commit has returned, so the row is at least that old. */
  record(value) {
    this.rows.push({ value, atMs: performance.now() });
  }

  /** Returns whether the reader also gave a real 0. */
  async check(name, count = Infinity) {
    const beforeMs = performance.now() - MAX_LAG_MS;
    const old = this.rows.filter(({ atMs }) => atMs < beforeMs).slice(-count);
    const replies = await this.readers[name]([...old.map(({ value }) => value), 'never']);
    if (!Array.isArray(replies)) return false;
    for (const row of old.filter((_, at) => !replies[at]))
      if (this.rows.includes(row)) this.hidden.push(`${name} hid ${row.value}`);
    return !replies.at(-1);
  }

  async repeat(work) {
    while (!this.isOver) await Promise.all([work().catch(() => {}), sleep(25)]);
  }

  async expectRealZeros(after) {
    // By then, a 0 needs a deadline that was set after the fault.
    await sleep(MAX_LAG_MS);
    for (const name of Object.keys(this.readers))
      await expect.poll(() => this.check(name), { message: `${name} after ${after}` }).toBe(true);
    expect(this.hidden, after).toEqual([]);
  }
}

function lookUpAt(port) {
  let client;
  return async (items) => {
    client ??= await connect(port);
    return client.call('BF.MEXISTS k', items).catch(() => {
      client = undefined;
    });
  };
}

async function freeze(pids) {
  const send = (signal) => run('kill', [signal, ...pids]);
  await send('-STOP');
  await sleep(FAULT_MS);
  await send('-CONT');
}

async function cutOff(proxy) {
  proxy.stall();
  await sleep(FAULT_MS);
  proxy.cut();
  proxy.isCut = false;
}

test.each(Object.keys(DIALECTS))('%s', { timeout: 300_000 }, async (name) => {
  const [dialect, random, witness] = [DIALECTS[name], seeded(SEED), new Witness()];
  const { database, server, sql, restartServer, call } = await setUpFollowing(DATABASES[name]);
  await sql(dialect.schema);
  const [toDatabase, toServer] = [await startProxy(database.port), await startProxy(server.port)];
  const from = database.url.replace(database.port, toDatabase.port);
  // Without audits, which would mend a miss by another way.
  const follow = () =>
    startFollower(
      from,
      toServer.port,
      `k=users.v --error 1e-9 --no-audit --max-lag-ms ${MAX_LAG_MS}`,
    );
  let follower = follow();
  onTestFailed(() => console.log(follower.stderr, server.stdout));
  await follower.printed(/k: current/);

  const replica = await spawnServer({
    replicaof: `127.0.0.1 ${server.port}`,
    'replica-lease-ms': 1000,
    'bf-strict': 'yes',
  });
  const guard = await createGuard({ url: `redis://127.0.0.1:${server.port}`, key: 'k' });
  const { mirror } = await mirrorOf(server, { leaseMs: 1000 });
  onTestFinished(() => {
    witness.isOver = true;
    return guard.close();
  });
  witness.readers = {
    client: lookUpAt(server.port),
    replica: lookUpAt(replica.port),
    guard: (items) => guard.mayExistMany(items),
    mirror: async (items) => mirror.hasMany(items),
  };
  for (const reader of Object.keys(witness.readers))
    witness.repeat(() => witness.check(reader, 30));

  // A change that copies the table holds the writers up, as a migration would.
  const writers = { count: 0, isHeld: false, busy: 0 };
  for (const _ of range(3)) {
    let write;
    witness.repeat(async () => {
      if (writers.isHeld) return;
      const value = `row${writers.count++}`;
      writers.busy++;
      try {
        write ??= await database.connect();
        await write(random.pick([...COMMON_WRITES, ...COMMON_WRITES, ...dialect.writes])(value));
        witness.record(value);
      } catch {
        write = undefined;
      } finally {
        writers.busy--;
      }
    });
  }
  const holdingWriters = async (work) => {
    writers.isHeld = true;
    await expect.poll(() => writers.busy).toBe(0);
    await work();
    writers.isHeld = false;
  };
  const restartDatabase = async (signal, meanwhile) => {
    await database.process.kill(signal);
    meanwhile?.();
    await database.start();
  };
  const CLEAN_STOP = name === 'PostgreSQL' ? 'SIGINT' : 'SIGTERM';
  const copyFiles = (source, target) => {
    fs.rmSync(target, { recursive: true, force: true });
    execFileSync('cp', ['-a', source, target]);
  };

  const faults = {
    'a killed follower': async () => {
      await follower.kill();
      follower = follow();
    },
    'a frozen follower': () => freeze([follower.child.pid]),
    'a frozen server': () => freeze([server.child.pid]),
    'a frozen database': async () => freeze(await dialect.processes(database)),
    'a cut to the database': () => cutOff(toDatabase),
    'a cut to the server': () => cutOff(toServer),
    'a killed server': () => restartServer(),
    'a server that has lost adds': async () => {
      const backup = `${temporaryDirectory()}/server`;
      await call('SAVE');
      copyFiles(server.dir, backup);
      await sleep(FAULT_MS);
      await server.kill();
      copyFiles(backup, server.dir);
      await restartServer();
    },
    'a killed database': () =>
      holdingWriters(async () => {
        // This flushes the commits that did not wait for the log, which would otherwise be lost.
        await (await database.connect())(COMMON_WRITES[0]('row last'));
        await restartDatabase();
      }),
    'a restore that brings back rows': () =>
      holdingWriters(async () => {
        const backup = `${temporaryDirectory()}/database`;
        await restartDatabase(CLEAN_STOP, () => copyFiles(database.dir, backup));
        const rows = witness.rows.splice(0);
        await (await database.connect())("DELETE FROM users WHERE v LIKE 'row%'");
        await expect
          .poll(() => call('BF.EXISTS k', rows.findLast(({ value }) => /^row/.test(value)).value))
          .toBe(0);
        await restartDatabase(CLEAN_STOP, () => copyFiles(backup, database.dir));
        for (const { value } of rows) witness.record(value);
      }),
  };
  const changes = Object.entries(dialect.changes);
  const steps = Object.entries(faults).map((step) => [random.below(1000), ...step]);
  await witness.expectRealZeros('the start');
  for (const [, fault, cause] of steps.sort(([a], [b]) => a - b)) {
    await cause();
    await witness.expectRealZeros(fault);
    const [value, change] = changes.shift() ?? [];
    if (!change) continue;
    await holdingWriters(async () => (await database.connect())(change));
    witness.record(value);
    await expect.poll(() => call('BF.MEXISTS k never', value), { message: value }).toEqual([0, 1]);
  }
  await witness.expectRealZeros('the end');
  expect(witness.rows.length).toBeGreaterThan(100);
});
