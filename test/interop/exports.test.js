// Needs Debian's postgresql and sqlite3.

import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { setUp } from '../support/cli.js';
import { spawnPostgres } from '../support/databases.js';
import { run } from '../support/process.js';

const SIMPLE = ['007', 'café', 'a b', "o'brien", '12" single'];
const AWKWARD = ['CORP\\svc', '\\N', 'a\tb', 'a,b|c', 'x\r\ny\nz', '"quoted"', ' padded ', '\\.'];
const ALL = [...SIMPLE, ...AWKWARD];
const literal = (text) => `'${text.replaceAll("'", "''").replace('\r', "'||CR||'")}'`;

/** The simple logins come first. Each row has a note that would upset a careless reader. */
function tableOf(carriageReturn) {
  const rows = ALL.map((login, id) => `(${id}, '"Open', ${literal(login)})`);
  const values = `${rows}, (99, '', NULL)`.replace('CR||', `${carriageReturn}||`);
  return `CREATE TABLE users (id bigint, note text, login text); INSERT INTO users VALUES ${values};`;
}
const ONLY_SIMPLE = `FROM users WHERE id < ${SIMPLE.length}`;

/** `outcome` is the items, or the message of a refusal. */
async function expectLoads(program, connection, exports) {
  const { client, cwd, run: bloomery } = await setUp();
  for (const [args, flags, outcome] of exports) {
    const exported = await run(program, [...connection, ...args]);
    expect(exported.stderr).toBe('');
    fs.writeFileSync(path.join(cwd, 'export'), exported.stdout, 'latin1');
    await client.call('FLUSHALL');
    const { code, stderr } = await bloomery(`load k export --error 1e-6 ${flags}`.trim());
    const what = `${args.join(' ')}: ${stderr}`;
    expect(code, what).toBe(Array.isArray(outcome) ? 0 : 3);
    if (code === 3) {
      expect(stderr).toMatch(outcome);
      continue;
    }
    const items = outcome.map((item) => Buffer.from(item).toString('latin1'));
    expect(await client.call('BF.MEXISTS k', items), what).toEqual(items.map(() => 1));
    expect(await client.call('BF.CARD k'), what).toBe(items.length);
  }
}

test("PostgreSQL's exports load, or are refused with the way forward", async () => {
  const { url } = await spawnPostgres();
  const psql = ['--no-psqlrc', url];
  await run('psql', [...psql, '-c', tableOf('chr(13)')]);
  const copy = (options) => ['-c', `COPY users TO STDOUT ${options}`];
  await expectLoads('psql', psql, [
    [copy(''), '--format pg --no-header --column 3', ALL],
    [copy('(HEADER)'), '--format pg --column login', ALL],
    [copy("(DELIMITER '|')"), '--format pg --delimiter | --no-header --column 3', ALL],
    [['-c', 'COPY users (login) TO STDOUT'], '--format pg', ALL],
    [copy('(FORMAT csv, HEADER, FORCE_QUOTE *)'), '--column login', ALL],
    [['--csv', '-c', 'TABLE users'], '--column login --spaces keep', ALL],
    [['-At', '-c', 'SELECT row_to_json(users) FROM users'], '--field login', ALL],
    [['-At', '-c', 'SELECT json_agg(users) FROM users'], '--field login', ALL],
    [['-At', '-c', `SELECT login ${ONLY_SIMPLE}`], '', SIMPLE],
    [['-A', '-c', `SELECT * ${ONLY_SIMPLE}`], '--column login --quotes none', SIMPLE],
    [copy('(HEADER)'), '--column login', /quote/],
    [['-c', 'COPY users (id, login) TO STDOUT (HEADER)'], '--column login', /--format pg/],
    [['-c', 'TABLE users'], '--column login', /psql --csv/],
    [['-c', 'SELECT login FROM users'], '', /psql --csv/],
    [['-x', '-c', 'TABLE users'], '', /psql --csv/],
    [copy('(FORMAT binary)'), '', /binary COPY/],
  ]);
  await expectLoads(
    'pg_dump',
    [url],
    [
      [[], '', /SQL dump/],
      [['-Fc'], '', /pg_restore/],
    ],
  );
});

test("sqlite3's exports load, or are refused with the way forward", async () => {
  const { cwd, run: bloomery } = await setUp();
  const database = path.join(cwd, 'users.db');
  await run('sqlite3', [database, tableOf('char(13)')]);
  const all = 'SELECT * FROM users';
  await expectLoads(
    'sqlite3',
    [database],
    [
      [['-csv', '-header', all], '--column login', ALL],
      [['-csv', all], '--no-header --column 3', ALL],
      [['-json', all], '--field login', ALL],
      [[`SELECT login ${ONLY_SIMPLE}`], '', SIMPLE],
      [[`SELECT id, login ${ONLY_SIMPLE}`], '--delimiter | --no-header --column 2', SIMPLE],
      [[`SELECT * ${ONLY_SIMPLE}`], '--delimiter | --no-header --column 3 --quotes none', SIMPLE],
      [[`SELECT * ${ONLY_SIMPLE}`], '--delimiter | --no-header --column 3', /--quotes none/],
      ...['-column', '-table', '-box'].map((mode) => [
        [mode, '-header', all],
        '--column login',
        /-csv -header/,
      ]),
      [['.dump'], '', /SQL dump/],
    ],
  );
  expect((await bloomery('load k users.db')).stderr).toContain('an SQLite database');
});
