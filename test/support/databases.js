// Database servers of the test's own. They are Debian's, unless POSTGRES_BIN or MYSQL_BIN names a
// folder with the programs of another PostgreSQL, or of MySQL itself.

import fs from 'node:fs';
import path from 'node:path';
import mysql from 'mysql2/promise';
import pg from 'pg';
import { onTestFinished } from 'vitest';
import { freePort, launch, run } from './process.js';
import { temporaryDirectory } from './server.js';

const { POSTGRES_BIN, MYSQL_BIN } = process.env;
const INSTALLED = '/usr/lib/postgresql';
const NOBODY = 65_534;

/** The servers refuse to run as root. */
function prepare() {
  const dir = temporaryDirectory();
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  if (user.uid) fs.chownSync(dir, NOBODY, NOBODY);
  return { dir, options: { ...user, cwd: dir } };
}

async function runWell(...args) {
  const { code, stderr } = await run(...args);
  if (code !== 0) throw new Error(`${args[0]} failed: ${stderr}`);
}

/** The result has `url`, `process`, `start()` for after a kill, and `connect(url)`, which gives a function from SQL to rows. */
export async function spawnPostgres(settings = {}) {
  const version = Math.max(...fs.readdirSync(INSTALLED).map(Number));
  const program = (name) => path.join(POSTGRES_BIN ?? path.join(INSTALLED, `${version}/bin`), name);
  const [{ dir, options }, port] = [prepare(), await freePort()];
  const flags = '--auth trust --username test --encoding UTF8 --locale C.UTF-8 --no-sync'.split(
    ' ',
  );
  await runWell(program('initdb'), ['-D', dir, ...flags], options);
  const args = ['-D', dir, '-k', dir, '-h', '127.0.0.1', '-p', port, '-F'];
  for (const [name, value] of Object.entries(settings)) args.push('-c', `${name}=${value}`);
  const server = { port, dir, program, url: `postgres://test@127.0.0.1:${port}/postgres` };
  server.start = async () => {
    // SIGQUIT, unlike SIGKILL, also ends its children and frees its shared memory.
    server.process = launch(program('postgres'), args, { ...options, killSignal: 'SIGQUIT' });
    await server.process.printed(/ready to accept connections/);
    return server;
  };
  server.connect = async (url = server.url) => {
    const client = new pg.Client(url).on('error', () => {});
    await client.connect();
    onTestFinished(() => client.connection.stream.destroy());
    return async (...query) => [await client.query(...query)].flat().at(-1).rows;
  };
  return server.start();
}

/** The same, with an empty database named `test`. */
export async function spawnMariadb(settings = {}) {
  const [{ dir, options }, port] = [prepare(), await freePort()];
  const program = MYSQL_BIN ? path.join(MYSQL_BIN, 'mysqld') : 'mariadbd';
  const common = ['--no-defaults', `--datadir=${dir}`, '--innodb-flush-method=nosync'];
  if (MYSQL_BIN) await runWell(program, [...common, '--initialize-insecure'], options);
  else
    await runWell(
      'mariadb-install-db',
      [...common, '--auth-root-authentication-method=normal', '--skip-test-db'],
      options,
    );
  const own = {
    port,
    socket: path.join(dir, 'socket'),
    'bind-address': '127.0.0.1',
    'loose-mysqlx': 'OFF',
    ...settings,
  };
  const args = [...common, ...Object.entries(own).map(([name, value]) => `--${name}=${value}`)];
  const server = { port, dir, url: `mysql://root@127.0.0.1:${port}/test` };
  server.start = async () => {
    server.process = launch(program, args, options);
    await server.process.printed(/ready for connections/);
    return server;
  };
  server.connect = async (uri = server.url) => {
    const connection = await mysql.createConnection({
      uri,
      charset: 'utf8mb4',
      multipleStatements: true,
    });
    connection.on('error', () => {});
    onTestFinished(() => connection.destroy());
    return async (...query) => (await connection.query(...query))[0];
  };
  await server.start();
  await (await server.connect(server.url.replace(/test$/, '')))(
    'CREATE DATABASE test CHARACTER SET utf8mb4',
  );
  return server;
}
