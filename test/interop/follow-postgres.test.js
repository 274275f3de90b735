import fs from 'node:fs';
import { expect, test } from 'vitest';
import { createCertificate } from '../support/certificates.js';
import { startCluster } from '../support/cluster.js';
import { spawnPostgres } from '../support/databases.js';
import {
  buildsOf,
  DATABASES,
  isStale,
  STRICT,
  setUpFollowing,
  startFollower,
} from '../support/following.js';
import { freePort, launch, ROOT } from '../support/process.js';

const UUID = 'a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11';
const LEFT =
  'SELECT slot_name FROM pg_replication_slots UNION ALL SELECT pubname FROM pg_publication';
const setUp = () => setUpFollowing(DATABASES.PostgreSQL);

test('each type is compared as the database does, in the scan and in the stream', async () => {
  const { sql, follow, shows } = await setUp();
  await sql(`CREATE EXTENSION citext; CREATE DOMAIN address AS citext;
    CREATE COLLATION loose (provider = icu, locale = 'und-u-ks-level1', deterministic = false);
    CREATE TABLE "A.b" (n numeric(30, 0), u uuid, c char(5), d address, l text COLLATE loose, b bytea);
    ALTER TABLE "A.b" REPLICA IDENTITY FULL; ALTER DATABASE postgres SET bytea_output = escape;
    INSERT INTO "A.b" VALUES (-1e25, '${UUID}', 'ab', 'Ann', 'José', '\\x00ff'), ('NaN', NULL, '', '', '', '')`);
  const names = ['n', 'u', 'c', 'd', 'l', 'b'];
  follow(`${names.map((name) => `${name}=public."A.b".${name}`).join(' ')} --no-audit`);
  await shows('n', [`-01${'0'.repeat(25)}`], ['1']);
  await shows('u', [UUID.toUpperCase()], [UUID.replace('a', 'b')]);
  await shows('c', ['ab'], ['cd']);
  await shows('d', ['ANN'], ['bo']);
  await shows('l', ['JOSE'], ['zoe']);
  await shows('b', [[0, 255], ''], [[1]]);
  await sql(
    `UPDATE "A.b" SET n = 1, u = '${UUID.replace('a', 'b')}', c = 'cd', d = 'Bo', l = 'Zoë', b = '\\x01' WHERE c = 'ab'`,
  );
  const streamed = { n: '1', u: UUID.replace('a', 'B'), c: 'cd', d: 'bo', l: 'zoe', b: [1] };
  for (const [key, item] of Object.entries(streamed)) await shows(key, [item]);
});

test('a renamed label of an enum is found, and a time is printed in UTC', async () => {
  const { sql, follow, shows } = await setUp();
  await sql(`CREATE TYPE mood AS ENUM ('sad'); CREATE DOMAIN feeling AS mood; ALTER DATABASE postgres SET timezone = 'Asia/Tokyo';
    CREATE TABLE t (id int PRIMARY KEY, v feeling, at timestamptz); INSERT INTO t VALUES (1, 'sad', '2020-01-01 00:00+00')`);
  follow('t.v t.at --as bytes');
  await shows('t.at', ['2020-01-01 00:00:00+00']);
  await shows('t.v', ['sad'], ['blue']);
  await sql("ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'");
  await shows('t.v', ['blue'], ['sad']);
});

test('sslmode and passwords work as they do for psql', async () => {
  const { sql, run, database } = await setUp();
  const [own, other] = [await createCertificate(), await createCertificate()];
  const { uid } = fs.statSync(database.dir);
  const files = {
    'server.crt': own.cert,
    'server.key': own.key,
    'pg_hba.conf': 'hostssl all all 127.0.0.1/32 scram-sha-256',
  };
  await sql("CREATE TABLE t (v int PRIMARY KEY); ALTER ROLE test PASSWORD 's@cret'");
  await sql('ALTER SYSTEM SET ssl = on');
  await database.process.kill('SIGINT');
  for (const [name, text] of Object.entries(files)) {
    fs.writeFileSync(`${database.dir}/${name}`, text, { mode: 0o600 });
    fs.chownSync(`${database.dir}/${name}`, uid, -1);
  }
  await database.start();
  const outcomes = {
    's%40cret@': 0,
    [`s%40cret@?sslmode=verify-ca&sslrootcert=${own.certFile}`]: 0,
    [`s%40cret@?sslmode=verify-ca&sslrootcert=${other.certFile}`]: 4,
    's%40cret@?sslmode=disable': 4,
    'x-cret@': 4,
  };
  for (const [given, expected] of Object.entries(outcomes)) {
    const [password, query] = given.split('@');
    const { code, stdout, stderr } = await run(
      'follow t.v --dry-run',
      database.url.replace('@', `:${password}@`) + query,
    );
    expect([code, (stdout + stderr).includes('cret')], stderr).toEqual([expected, false]);
  }
});

test.each(['', ' --parts 3'])(
  'a follower%s goes on without a scan when the node that it was given dies',
  async (parts) => {
    const [database, { a }] = await Promise.all([
      DATABASES.PostgreSQL(),
      startCluster({ a: 2 }, STRICT),
    ]);
    const sql = await database.connect();
    await sql('CREATE TABLE t (v int PRIMARY KEY); INSERT INTO t VALUES (1)');
    const follower = startFollower(database.url, a[0].port, `t.v${parts}`);
    await follower.printed(/t.v: current/);
    await a[0].kill();
    await sql('INSERT INTO t VALUES (2)');
    await expect.poll(() => a[1].client.call('BF.MEXISTS t.v 1 2 3')).toEqual([1, 1, 0]);
    expect(buildsOf(follower)).toBe(1);
  },
);

test('all that is missing is reported at once, and its SQL mends it without a superuser', async () => {
  const { sql, follow, run, shows, database } = await setUpFollowing(spawnPostgres);
  await sql(`CREATE ROLE app LOGIN PASSWORD 'secret'; CREATE UNLOGGED TABLE t (v text, f float, g text GENERATED ALWAYS AS (v) STORED);
    INSERT INTO t VALUES ('a'); ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE VIEW w AS TABLE t`);
  const url = database.url.replace('test@', 'app:secret@');
  const refused = await run('follow t.f t.g w.v t.x x.x', url);
  for (const cause of ['double precision', 'generated', 'a view', 'no column "x"', 'no table "x"'])
    expect(refused.stderr).toContain(cause);
  const { code, stderr } = await run('follow t.v', url);
  expect([code, await sql(LEFT)]).toEqual([1, []]);
  expect(stderr).not.toContain('secret');
  for (const [statement] of stderr.matchAll(/^ {4}.*/gm)) await sql(statement);
  await sql('CHECKPOINT');
  await database.process.kill('SIGINT');
  await database.start();
  const follower = follow('t.v', url);
  await shows('t.v', ['a'], ['b']);
  await (await database.connect())("INSERT INTO t VALUES ('b')");
  await shows('t.v', ['b']);
  expect((await follower.kill('SIGTERM')).stderr).not.toMatch(/owner|denied/);
});

test('following leaves nothing behind, and lets updates work again when a primary key is dropped', async () => {
  const { sql, follow, shows, call, run } = await setUp();
  await sql("CREATE TABLE t (v text PRIMARY KEY); INSERT INTO t VALUES ('a')");
  let follower = follow('t.v');
  await shows('t.v', ['a'], ['b']);
  await sql('ALTER TABLE t DROP CONSTRAINT t_pkey');
  await follower.printed(/REPLICA IDENTITY FULL/);
  await sql("UPDATE t SET v = 'b'");
  expect(isStale(await call('BF.EXISTS t.v b'))).toBe(true);
  await sql('ALTER TABLE t ADD PRIMARY KEY (v)');
  await shows('t.v', ['b'], ['a']);
  await follower.kill('SIGTERM');
  await expect.poll(() => sql(LEFT)).toEqual([]);

  follower = follow('t.v --slot kept');
  await follower.printed(/current.*max_slot_wal_keep_size/s);
  await follower.kill('SIGTERM');
  await expect
    .poll(() => sql('SELECT active FROM pg_replication_slots'))
    .toEqual([{ active: false }]);
  expect(await run('unfollow t.v')).toMatchObject({ code: 0 });
  expect(await sql(LEFT)).toEqual([]);
});

test('a slot resumes without a scan, unless the server has lost adds or the table has changed', async () => {
  const { sql, follow, shows, call } = await setUp();
  await sql("CREATE TABLE t (v text PRIMARY KEY); INSERT INTO t VALUES ('a')");
  let added = 0;
  /** Returns how many scans a new follower needed. */
  async function session() {
    const row = `r${added++}`;
    await sql(`INSERT INTO t VALUES ('${row}')`);
    const follower = follow('t.v --slot kept');
    await follower.printed(/t.v: current/);
    await shows('t.v', ['a', 'r0', row], ['b']);
    const [{ end }] = await sql('SELECT pg_current_wal_insert_lsn() AS end');
    const confirmed = `SELECT FROM pg_replication_slots WHERE confirmed_flush_lsn >= '${end}'`;
    await expect.poll(() => sql(confirmed)).toHaveLength(1);
    await follower.kill('SIGTERM');
    return buildsOf(follower);
  }
  expect(await session()).toBe(1);
  const old = await call('DUMP t.v');
  expect(await session()).toBe(0);
  expect(await call('RESTORE t.v 0', old, 'REPLACE')).toBe('OK');
  expect(await session()).toBe(1);
  await sql('VACUUM FULL t');
  expect(await session()).toBe(1);
  await expect.poll(() => sql("SELECT pg_drop_replication_slot('kept')")).toHaveLength(1);
  expect(await session()).toBe(1);
});

test('a build waits for a commit that is streamed but not yet visible', async () => {
  const { sql, follow, shows, call, database } = await setUp();
  await sql('CREATE TABLE t (v text PRIMARY KEY)');
  const follower = follow('t.v');
  await shows('t.v', [], ['a']);
  await sql("ALTER SYSTEM SET synchronous_standby_names = 'absent'");
  await sql('SELECT pg_reload_conf()');
  const writer = await database.connect();
  await expect
    .poll(() => writer('SHOW synchronous_standby_names'))
    .toEqual([{ synchronous_standby_names: 'absent' }]);
  // Commits wait only once the checkpointer has read the setting.
  await sql('CHECKPOINT');
  const committed = writer("INSERT INTO t VALUES ('a')");
  await shows('t.v', ['a']);
  expect(await sql('TABLE t')).toEqual([]);
  await call('DEL t.v');
  await follower.printed(/waiting for the database's open transactions/);
  await sql("SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'");
  await committed;
  await shows('t.v', ['a'], ['b']);
});

test.each([{}, { MIRROR: '1' }])(
  'the example service, with %j, finds rows that anyone wrote',
  async (way) => {
    const { sql, follow, database, server } = await setUp();
    const [PORT, BLOOMERY_URL] = [await freePort(), `redis://127.0.0.1:${server.port}`];
    const env = { ...way, PORT, BLOOMERY_URL, DATABASE_URL: database.url };
    await launch(process.execPath, ['examples/users-service.js'], { cwd: ROOT, env }).printed(
      /listening/,
    );
    const request = (path, method) => fetch(`http://127.0.0.1:${PORT}/${path}`, { method });
    follow('users.email');
    const saved = async () => (await request('users/nobody').then(() => request('stats'))).json();
    await expect.poll(async () => (await saved()).queriesSaved).toBeGreaterThan(0);
    await request('users/Ann', 'PUT');
    expect((await request('users/ANN')).status).toBe(200);
    await sql("INSERT INTO users VALUES ('Bo')");
    await expect.poll(async () => (await request('users/bo')).status).toBe(200);
  },
);
