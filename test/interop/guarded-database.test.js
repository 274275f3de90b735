// A service that adds its own rows, over Debian's PostgreSQL, while the filter server meets every kind of trouble.

import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { spawnPostgres } from '../support/databases.js';
import { bloomery, freePort, launch, ROOT, run, spawnServer } from '../support/process.js';
import { range, seeded } from '../support/random.js';

const PATIENT = { timeout: 90_000, interval: 100 };
const EXPORT = 'COPY users (email) TO STDOUT';

test.each([
  ['guard', {}],
  ['mirror', { MIRROR: '1' }],
])('with a %s, no committed row is ever reported absent', { timeout: 400_000 }, async (_, way) => {
  const { url: database } = await spawnPostgres();
  let server = await spawnServer();
  const { port, dir } = server;
  const url = `redis://127.0.0.1:${port}`;
  const env = {
    ...process.env,
    ...way,
    DATABASE_URL: database,
    BLOOMERY_URL: url,
    PORT: await freePort(),
  };
  await launch(process.execPath, ['test/support/adding-service.js'], { cwd: ROOT, env }).printed(
    /listening/,
  );
  const request = async (path, method) => {
    const response = await fetch(`http://127.0.0.1:${env.PORT}/${path}`, { method });
    return { status: response.status, body: await response.json() };
  };

  // Rows from before there was any filter.
  const committed = range(500, (row) => `old${row}`);
  await run('psql', [database, '-c', "INSERT INTO users SELECT 'old' || generate_series(0, 499)"]);
  const [hidden, refusals] = [[], new Set()];
  const counts = { writes: 0, rebuilds: 0 };
  const random = seeded(1);
  let isRunning = true;
  onTestFinished(() => {
    isRunning = false;
  });
  const repeat = async (work) => {
    while (isRunning) await work().then(() => sleep(2));
  };

  const write = async () => {
    const email = `New${counts.writes++}`;
    const { status, body } = await request(`users/${email}`, 'PUT');
    if (status === 201) committed.push(email);
    else refusals.add(body.error);
  };
  const read = async () => {
    for (const email of [committed.at(-1), random.pick(committed)])
      if ((await request(`users/${email}`)).status === 404) hidden.push(email);
    await request(`users/nobody${random.below(1e9)}`);
  };
  // Every third export dies after most of its rows. A small capacity keeps the filter growing.
  let exports = 0;
  const rebuild = async () => {
    const tail = ++exports % 3 === 0 ? ' | head -n -50; exit 1' : '';
    const command = ['sh', '-c', `psql ${database} -c '${EXPORT}'${tail}`];
    const flags = ['--url', url, ...'--format pg --settle 1.5 --capacity 100 --restart'.split(' ')];
    const { code } = await bloomery(['rebuild', 'users', ...flags, '--', ...command]);
    if (code === 0) counts.rebuilds++;
  };
  const workers = Promise.all([write, write, read, read, rebuild].map(repeat));

  const stats = async () => (await request('stats')).body;
  /** Waits for a rebuild, for writes, and for the filter to save queries again. */
  async function recovery() {
    const { rebuilds } = counts;
    await expect.poll(() => counts.rebuilds, PATIENT).toBeGreaterThan(rebuilds);
    const [rows, { queriesSaved }] = [committed.length, await stats()];
    await expect.poll(() => committed.length, PATIENT).toBeGreaterThan(rows + 20);
    await expect
      .poll(async () => (await stats()).queriesSaved, PATIENT)
      .toBeGreaterThan(queriesSaved + 20);
    await expect
      .poll(async () => (await server.client.map('BF.REBUILD users STATUS')).state, PATIENT)
      .toBe('building');
    refusals.clear();
  }
  const refused = (reason) => expect.poll(() => [...refusals].join(), PATIENT).toMatch(reason);

  await recovery();
  await server.kill();
  await refused(/no connection/);
  server = await spawnServer({ port, dir });

  await recovery();
  server.child.kill('SIGSTOP');
  await refused(/no reply|timeout/);
  await refused(/no connection/);
  server.child.kill('SIGCONT');

  await recovery();
  await server.client.call('CONFIG SET maxmemory 1');
  await refused(/OOM/);
  await server.client.call('CONFIG SET maxmemory 0');

  await recovery();
  await server.client.call('DEL users');
  await refused(/no filter named/);

  await recovery();
  isRunning = false;
  await workers;
  expect(hidden).toEqual([]);
  const { stdout: rows } = await run('psql', [database, '-c', EXPORT]);
  const audit = ['check', 'users', '-', '--url', url, ...'--format pg --absent --fail'.split(' ')];
  expect(await bloomery(audit, { input: rows })).toEqual({ code: 0, stdout: '', stderr: '' });
});
