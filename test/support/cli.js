import fs from 'node:fs';
import path from 'node:path';
import { bloomery } from './process.js';
import { startServer, temporaryDirectory } from './server.js';

/** A server, a scratch directory, and a way to run the program against both. */
export async function setUp(settings, options) {
  const started = await startServer(settings, options);
  const cwd = temporaryDirectory();
  const url = `redis://127.0.0.1:${started.port}`;
  const run = (line, input = '', to = url) =>
    bloomery([...line.split(' '), '--url', to], { cwd, input });
  const write = (name, contents) => fs.writeFileSync(path.join(cwd, name), contents);
  return { ...started, cwd, url, run, write };
}

export const lines = (items) => items.map((item) => `${item}\n`).join('');
