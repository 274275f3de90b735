// Runs commands as the manual gives them. Needs Debian's postgresql, mariadb-server, redis-tools and python3-redis.

import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { setUp } from '../support/cli.js';
import { spawnPostgres } from '../support/databases.js';
import { launch, PROGRAM, ROOT, run } from '../support/process.js';
import { numbered } from '../support/random.js';

const GUIDE = 'docs/rebuilding.md';
const read = (page) => fs.readFileSync(path.join(ROOT, page), 'utf8');
const blockOf = (page, text) =>
  [...read(page).matchAll(/^```\w*\n(.*?)^```/gms)].find(([, code]) => code.includes(text))?.[1] ??
  expect.fail(`${page} has no block with ${text}`);

/** A server, and a shell whose commands go to it. */
async function setUpShell() {
  const started = await setUp();
  const prelude = `set -eo pipefail
    bloomery() {
      if [ "$1" = rebuild ]; then set -- rebuild --settle 0 "\${@:2}"; fi
      "${process.execPath}" "${PROGRAM}" "$1" --url ${started.url} "\${@:2}"
    }
    redis-cli() { command redis-cli -p ${started.port} "$@"; }`;
  const shell = (script, variables) =>
    run('bash', ['--norc', '-c', `${prelude}\n${script}`], {
      cwd: started.cwd,
      env: { PATH: process.env.PATH, ...variables },
    });
  return { ...started, shell };
}

test('the PostgreSQL commands take inherited rows, fail under row security, and keep the settings', async () => {
  const [{ url }, { client, shell }] = await Promise.all([spawnPostgres(), setUpShell()]);
  const schema = `CREATE TABLE users (email text); CREATE TABLE staff () INHERITS (users);
    INSERT INTO users VALUES ('u0'), ('u1'); INSERT INTO staff VALUES ('u2');
    CREATE ROLE app LOGIN; GRANT SELECT ON users TO app;
    ALTER TABLE users ENABLE ROW LEVEL SECURITY; CREATE POLICY few ON users USING (email <> 'u0')`;
  expect((await run('psql', [url, '-c', schema])).stderr).toBe('');
  const [owner, app] = [url, url.replace('test@', 'app@')].map((DATABASE_URL) => ({
    DATABASE_URL,
  }));
  const expectWhole = async (script) => {
    expect(await shell(script, owner), script).toMatchObject({ code: 0, stderr: '' });
    expect(await client.call('BF.MEXISTS users', numbered('u', 3)), script).toEqual([1, 1, 1]);
    expect(await client.call('BF.CARD users')).toBe(3);
    expect(await shell(script, app), script).not.toMatchObject({ code: 0 });
  };
  await expectWhole(blockOf(GUIDE, 'bloomery rebuild users'));
  await expectWhole(blockOf(GUIDE, '--absent --fail'));

  const recovery = blockOf(GUIDE, 'DEL users');
  expect(await shell(recovery, owner)).toMatchObject({ code: 0, stderr: '' });
  expect(await client.map('FILTERHEALTH users')).toMatchObject({
    items: 3,
    capacity: 5e6,
    error: '0.001',
  });
});

test('the MySQL command keeps every character, in any locale', async () => {
  const { client, cwd, shell } = await setUpShell();
  const socket = path.join(cwd, 'socket');
  const own = [
    '--no-defaults',
    `--datadir=${cwd}/data`,
    ...(process.getuid() === 0 ? ['--user=root'] : []),
  ];
  expect((await run('mariadb-install-db', own)).code).toBe(0);
  const open = ['--skip-networking', '--skip-grant-tables', `--socket=${socket}`];
  await launch('/usr/sbin/mariadbd', [...own, ...open]).printed(/ready for connections/);
  const emails = ['josé', '日本', '😀', 'cr\r'];
  const schema = `CREATE DATABASE shop CHARACTER SET utf8mb4; CREATE TABLE shop.users (email text);
    INSERT INTO shop.users VALUES (NULL), ${emails.map((email) => `(x'${Buffer.from(email).toString('hex')}')`)}`;
  await run('mysql', ['-S', socket, '--default-character-set=utf8mb4', '-e', schema]);
  const [, options] = /^\| MySQL \| `(.*)`/m.exec(read(GUIDE));
  const command = `bloomery rebuild users ${options.replace('-- mysql', `-- mysql -S ${socket}`)}`;
  const items = emails.map((email) => Buffer.from(email).toString('latin1'));
  for (const LANG of ['C.UTF-8', 'C']) {
    expect(await shell(command, { LANG })).toMatchObject({ code: 0, stderr: '' });
    expect(await client.call('BF.MEXISTS users', items)).toEqual([1, 1, 1, 1]);
  }
});

test('the Python lookup fails open, and never retries', async () => {
  const { client, port } = await setUp({ 'bf-strict': 'yes' });
  await client.call('BF.RESERVE users 0.001 100');
  const script = `${(blockOf('docs/guarding-a-database.md', 'import redis').replace('users.email', 'users') + blockOf(GUIDE, 'def add')).replace('Redis(', `Redis(host="127.0.0.1", port=${port}, `)}
add("a")
print(may_exist("a"), may_exist("b"))
r.delete("users")
print(may_exist("b"), r.connection_pool.connection_kwargs["retry"]._retries)`;
  expect(await run('/usr/bin/python3', ['-c', script])).toMatchObject({
    stderr: '',
    stdout: 'True False\nTrue 0\n',
  });
});

test('the fuse example finds a password in a list of HASH:count lines', async () => {
  const { client, shell, url, write } = await setUpShell();
  const sha1 = (text) => createHash('sha1').update(text).digest('hex').toUpperCase();
  write('breached.txt', ['hunter2', 'letmein'].map((text) => `${sha1(text)}:17\r\n`).join(''));
  expect(await shell(blockOf('docs/filters.md', 'load breached'))).toEqual({
    code: 0,
    stderr: '',
    stdout: 'loaded 2 items into breached\n1\n',
  });
  await client.call('BF.ADD banned ours');
  const options = {
    cwd: ROOT,
    env: { BLOOMERY_URL: url },
    input: 'hunter2\nours\ncorrect horse\n',
  };
  expect((await run(process.execPath, ['examples/blocklist.js'], options)).stdout).toBe(
    'refused\nrefused\nallowed\n',
  );
});
