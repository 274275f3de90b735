import { expect, test } from 'vitest';
import { spawnMariadb } from '../support/databases.js';
import { buildsOf, DATABASES, setUpFollowing } from '../support/following.js';
import { bloomery } from '../support/process.js';

const UUID = 'a0eebc99-9c0b-1ef8-bb6d-6bb9bd380a11';
const setUp = () => setUpFollowing(DATABASES.MariaDB);

test.each(['MINIMAL', 'FULL'])(
  'each type is read alike by the scan and from a binlog with %s metadata',
  async (metadata) => {
    const { sql, follow, shows } = await setUp();
    const uuid = process.env.MYSQL_BIN ? 'char(36)' : 'uuid';
    const row = (n, u, v, b) =>
      `INSERT INTO t VALUES (${n}, ${n % 100n}, '${u}', '${v}', '${v}', '${v}', ${b}, ${b})`;
    await sql(`SET GLOBAL binlog_row_metadata = ${metadata};
    CREATE TABLE t (n bigint unsigned, z int(6) zerofill, u ${uuid}, v varchar(9), c char(9) CHARSET utf8mb3, x text, b binary(3), o blob);
    ${row(2n ** 64n - 1n, UUID, 'José', "x'ff00'")}`);
    const follower = follow('t.n t.z t.u t.v t.c t.x t.b t.o --no-audit');
    const expectRow = async (n, u, v, b) => {
      const items = { n: `${n}`, z: `${n % 100n}`, u, v, c: v, x: v, b: [b, 0, 0], o: [b, 0] };
      for (const [name, item] of Object.entries(items))
        await shows(`t.${name}`, [item], [name === 'u' ? UUID.replace('a', 'c') : '9']);
    };
    await expectRow(2n ** 64n - 1n, UUID.toUpperCase(), 'JOSE ', 255);
    await sql(row(2n ** 64n - 2n, UUID.replace('a', 'b'), 'Zoë', "x'fe00'"));
    await expectRow(2n ** 64n - 2n, UUID.replace('a', 'B'), 'zoe', 254);
    expect(buildsOf(follower)).toBe(8);
  },
);

test('all that is missing is reported at once, and its SQL mends it', async () => {
  const { sql, follow, run, shows, database } = await setUpFollowing(() =>
    spawnMariadb({ 'log-bin': 'binlog', 'binlog-format': 'MIXED', 'server-id': 1 }),
  );
  await sql(`CREATE USER app IDENTIFIED BY 'sec/ret'; CREATE TABLE t (v varchar(9) PRIMARY KEY); INSERT INTO t VALUES ('a');
    CREATE TABLE bad (f float, g int AS (1) STORED, s text COLLATE utf8mb4_spanish_ci, r varchar(9), FOREIGN KEY (r) REFERENCES t (v) ON UPDATE CASCADE);
    CREATE VIEW w AS SELECT v FROM t; CREATE TABLE m (v int) ENGINE = MyISAM`);
  const refused = await run('follow bad.f bad.g bad.s bad.r w.v m.v t.x x.x');
  for (const cause of [
    'float',
    'generated',
    'spanish',
    'CASCADE',
    'VIEW',
    'MyISAM',
    'no column',
    'no table',
  ])
    expect(refused.stderr).toContain(cause);
  const url = database.url.replace('root@', 'app:sec%2Fret@').replace(/test$/, '');
  const { code, stderr } = await run('follow test.t.v', url);
  expect([code, /sec.*ret/.test(stderr)]).toEqual([1, false]);
  for (const [statement] of stderr.matchAll(/^ {4}.*/gm)) await sql(statement);
  const follower = follow('test.t.v', url);
  await shows('t.v', ['a'], ['b']);
  await (await database.connect())("INSERT INTO t VALUES ('b')");
  await shows('t.v', ['b']);
  expect(buildsOf(follower)).toBe(1);
});

test('an audit finds a row that was kept out of the binlog, and no other', async () => {
  const { sql, follow, shows, call, server } = await setUp();
  await sql('CREATE TABLE t (id int PRIMARY KEY)');
  const follower = follow('t.id');
  const count = async (name) =>
    JSON.parse(
      (await bloomery(['info', 't.id', '--json', '--url', `redis://127.0.0.1:${server.port}`]))
        .stdout,
    ).source[name];
  await shows('t.id', [], ['1', '2']);
  await sql('INSERT INTO t VALUES (1)');
  await expect.poll(() => count('audited')).toBeGreaterThan(0);
  expect(await count('hidden')).toBe(0);
  await sql('SET sql_log_bin = 0; INSERT INTO t VALUES (2)');
  await shows('t.id', ['1', '2'], ['3']);
  expect(follower.stderr).toContain('an audit found');
  expect(await count('hidden')).toBeGreaterThan(0);
  expect(await call('BF.EXISTS t.id 3')).toBe(0);
});

test('a build waits for a prepared transaction, which has been streamed', async () => {
  const { sql, follow, shows, call, database } = await setUp();
  await sql('CREATE TABLE t (id int PRIMARY KEY)');
  const follower = follow('t.id --no-audit');
  await shows('t.id', [], ['1']);
  const writer = await database.connect();
  await writer("XA START 'x'; INSERT INTO t VALUES (1); XA END 'x'; XA PREPARE 'x'");
  await shows('t.id', ['1']);
  await call('DEL t.id');
  await follower.printed(/waiting for the database's open transactions/);
  await writer("XA COMMIT 'x'");
  await shows('t.id', ['1'], ['2']);
});
