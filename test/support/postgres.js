// A PostgreSQL server of the test's own, from Debian's postgresql package.

import fs from 'node:fs';
import path from 'node:path';
import { freePort, launch, run } from './process.js';
import { temporaryDirectory } from './server.js';

const INSTALLED = '/usr/lib/postgresql';
const NOBODY = 65_534;

export async function spawnPostgres() {
  const version = Math.max(...fs.readdirSync(INSTALLED).map(Number));
  const program = (name) => path.join(INSTALLED, String(version), 'bin', name);
  const [dir, port] = [temporaryDirectory(), await freePort()];
  // It refuses to run as root.
  const user = process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  if (user.uid) fs.chownSync(dir, NOBODY, NOBODY);
  const options = { ...user, cwd: dir };
  const flags = '--auth trust --username test --encoding UTF8 --locale C --no-sync'.split(' ');
  const made = await run(program('initdb'), ['-D', dir, ...flags], options);
  if (made.code !== 0) throw new Error(`initdb failed: ${made.stderr}`);
  const settings = ['-D', dir, '-k', dir, '-h', '127.0.0.1', '-p', port, '-F'];
  // SIGQUIT, unlike SIGKILL, also ends its children and frees its shared memory.
  const server = launch(program('postgres'), settings, { ...options, killSignal: 'SIGQUIT' });
  await server.printed(/ready to accept connections/);
  return { url: `postgres://test@127.0.0.1:${port}/postgres` };
}
