// Types docs/tutorial.md into a shell. Only the port differs from what a reader would use.

import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { PROGRAM, ROOT, run, spawnServer } from '../support/process.js';
import { temporaryDirectory } from '../support/server.js';

function stepsOf(page) {
  return [...page.matchAll(/```console\n(.*?)```/gs)].flatMap(([, block]) =>
    block
      .split(/^\$ /m)
      .slice(1)
      .map((step) => /^(?<command>[^\n]*)\n(?<output>.*)$/s.exec(step).groups),
  );
}

test('the tutorial prints what it says', async () => {
  const cwd = temporaryDirectory();
  let server = await spawnServer();
  const { port, dir } = server;
  const prelude = `set -eo pipefail
    bloomery() {
      if [ "$1" != plan ]; then set -- "$@" --url redis://127.0.0.1:${port}; fi
      "${process.execPath}" "${PROGRAM}" "$@"
    }
    redis-cli() { command redis-cli --no-raw -p ${port} "$@"; }`;
  const steps = stepsOf(fs.readFileSync(path.join(ROOT, 'docs/tutorial.md'), 'utf8'));
  expect(steps.length).toBeGreaterThan(10);
  for (const { command, output } of steps) {
    const { code, stdout, stderr } = await run('bash', ['-c', `${prelude}\n${command}`], { cwd });
    expect.soft([code, stdout + stderr], command).toEqual([0, output]);
    if (command.includes('SHUTDOWN')) {
      await server.exited;
      server = await spawnServer({ port, dir });
    }
  }
});
