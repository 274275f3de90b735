// A database, a server and "bloomery follow", as a user would run them.

import { expect } from 'vitest';
import { connect } from './client.js';
import { spawnMariadb, spawnPostgres } from './databases.js';
import { bloomery, launch, PROGRAM, spawnServer } from './process.js';

export const STRICT = { 'bf-strict': 'yes', 'bf-auto-create': 'no' };

export const DATABASES = {
  PostgreSQL: () => spawnPostgres({ wal_level: 'logical' }),
  MariaDB: () => spawnMariadb({ 'log-bin': 'binlog', 'binlog-format': 'ROW', 'server-id': 1 }),
};

export const isStale = (reply) => typeof reply === 'string' && reply.startsWith('-STALE');

export function startFollower(from, port, line) {
  const args = ['follow', '--url', `redis://127.0.0.1:${port}`, '--from', from, ...line.split(' ')];
  return launch(process.execPath, [PROGRAM, ...args]);
}

/** Its filters have so few false positives that a 1 shows that a value was added. */
export async function setUpFollowing(spawnDatabase) {
  const [database, server] = await Promise.all([spawnDatabase(), spawnServer(STRICT)]);
  const sql = await database.connect();
  const url = `redis://127.0.0.1:${server.port}`;
  const world = {
    database,
    server,
    sql,
    follow: (line, from = database.url) => startFollower(from, server.port, `--error 1e-9 ${line}`),
    run: (line, from = database.url) =>
      bloomery([...line.split(' '), '--url', url, '--from', from]),
    call: async (...args) => server.client.call(...args),
    /** Waits until the key returns 1 for the first items, and 0 for the second. */
    async shows(key, present, absent = []) {
      const items = [...present, ...absent].map((item) => Buffer.from(item));
      const expected = [...present.map(() => 1), ...absent.map(() => 0)];
      await expect.poll(() => world.call(`BF.MEXISTS ${key}`, items)).toEqual(expected);
    },
    async restartServer(settings) {
      await server.kill();
      const { port, dir } = server;
      Object.assign(server, await spawnServer({ ...STRICT, port, dir, ...settings }));
      server.client = await connect(port);
    },
  };
  return world;
}

export const buildsOf = ({ stdout }, key = '') => stdout.split(`${key}: current, built`).length - 1;
