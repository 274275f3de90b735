// What "bloomery follow" does in the same way for each database.

import { describe, expect, test } from 'vitest';
import { buildsOf, DATABASES, isStale, setUpFollowing } from '../support/following.js';
import { bloomery } from '../support/process.js';
import { numbered } from '../support/random.js';

const USERS = `CREATE TABLE users (id int PRIMARY KEY, email varchar(80) UNIQUE);
  INSERT INTO users VALUES (1, 'ann'), (2, NULL)`;
const insert = (first, count) =>
  `INSERT INTO users VALUES ${numbered('', count).map((n) => `(${first + Number(n)}, 'u${first + Number(n)}')`)}`;

describe.each(Object.entries(DATABASES))('%s', (_, spawnDatabase) => {
  test('filters follow rows, grow, shed deleted rows, and go stale without their follower', async () => {
    const { sql, follow, shows, call, run } = await setUpFollowing(spawnDatabase);
    await sql(USERS);
    const dry = await run('follow users.email --dry-run');
    expect([dry.code, dry.stderr, await call('DBSIZE')]).toEqual([0, '', 0]);
    const follower = follow('users.email ids=users.id');
    await shows('users.email', ['ann'], ['bo']);
    await sql("INSERT INTO users VALUES (3, 'bo'); UPDATE users SET email = 'cy' WHERE id = 2");
    await shows('users.email', ['ann', 'bo', 'cy'], ['di']);
    await shows('ids', ['1', '+02', '3'], ['4']);
    expect(buildsOf(follower)).toBe(2);

    await sql(insert(100, 12_000));
    await follower.printed(/ids: rebuilding, since the table has outgrown it/);
    await expect.poll(() => buildsOf(follower)).toBe(4);
    await sql('DELETE FROM users WHERE id >= 101');
    await shows('users.email', ['ann', 'u100'], ['u101']);
    expect(follower.stderr).toContain('rebuilding, since many rows have been deleted');

    expect(await run('unfollow users.email')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('has a follower'),
    });
    expect(await follower.kill('SIGTERM')).toMatchObject({ code: 0 });
    await expect.poll(async () => isStale(await call('BF.EXISTS ids 4'))).toBe(true);
    expect(await run('unfollow users.email ids=users.id')).toMatchObject({ code: 0 });
    expect(await call('DBSIZE')).toBe(0);
  });

  test('a restarted server needs no scan, a lost key gets one, and a second follower takes over', async () => {
    const { sql, follow, shows, call, restartServer } = await setUpFollowing(spawnDatabase);
    await sql(USERS);
    const first = follow('k=users.email users.id --parts 3');
    await shows('k', ['ann'], ['bo']);
    await sql(insert(10, 1));
    await shows('k', ['u10']);
    await restartServer();
    await sql(insert(11, 1));
    await shows('k', ['ann', 'u10', 'u11'], ['bo']);
    expect(buildsOf(first, 'k')).toBe(1);

    await call('DEL k');
    await shows('k', ['ann', 'u10', 'u11'], ['bo']);
    const second = follow('k=users.email');
    await second.printed(/waiting, since it has another follower/);
    first.child.kill('SIGSTOP');
    await sql(insert(12, 1));
    await second.printed(/k: current/);
    first.child.kill('SIGCONT');
    await first.printed(/k: waiting, since it has another follower/);
    await shows('k', ['ann', 'u12'], ['bo']);
    await sql(insert(13, 1));
    await shows('users.id', ['12', '13'], ['14']);
  });

  test('a fuse can be followed, and a column can change its type', async () => {
    const { sql, follow, shows } = await setUpFollowing(spawnDatabase);
    await sql('CREATE TABLE t (id int PRIMARY KEY, v int); INSERT INTO t VALUES (1, 7)');
    follow('t.v --layout fuse');
    await shows('t.v', ['007'], ['8']);
    await sql('INSERT INTO t VALUES (2, 8)');
    await shows('t.v', ['7', '8'], ['9']);
    await sql("ALTER TABLE t DROP COLUMN v; ALTER TABLE t ADD COLUMN v varchar(9) DEFAULT 'new'");
    await shows('t.v', ['new'], ['7', 'old']);
  });
});

test.each([
  ['users --from postgres://h/d', 'expected [KEY=][SCHEMA.]TABLE.COLUMN'],
  ['a.b a.b --from postgres://h/d', 'two columns have the key a.b'],
  ['postgres://u:secret@h/d a.b', 'after --from'],
  ['a.b --from postgres://u:1/secret@h/d', '%2F'],
  ['a.b --from oracle://u:secret@h/d', 'starts with postgres://'],
  ['a.b --from mysql://u:secret@h/d --slot s', 'only for PostgreSQL'],
  ['a.b --from mysql://u:secret@h/d?ssl=secret', 'takes only the parameters'],
  ['a.b --from postgres://h/d --max-lag-ms 5', 'from 50'],
])('follow %s is refused', async (line, message) => {
  const { code, stderr } = await bloomery(['follow', ...line.split(' ')]);
  expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
  expect(stderr).not.toContain('secret');
});
