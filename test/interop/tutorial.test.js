// Types docs/tutorial.md into a shell. Only the addresses differ from what a reader would use.

import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { DATABASES, setUpFollowing } from '../support/following.js';
import { launch, PROGRAM, ROOT, run } from '../support/process.js';

function stepsOf(page) {
  return [...page.matchAll(/```console\n(.*?)```/gs)].flatMap(([, block]) =>
    block
      .split(/^\$ /m)
      .slice(1)
      .map((step) => /^(?<command>[^\n]*)\n(?<output>.*)$/s.exec(step).groups),
  );
}

test('the tutorial prints what it says', async () => {
  const { database, server, call } = await setUpFollowing(DATABASES.PostgreSQL);
  const options = {
    env: {
      PATH: process.env.PATH,
      BLOOMERY_FROM: database.url,
      BLOOMERY_URL: `redis://127.0.0.1:${server.port}`,
    },
  };
  const prelude = `set -eo pipefail
    bloomery() { exec "${process.execPath}" "${PROGRAM}" "$@"; }
    redis-cli() { command redis-cli --no-raw -p ${server.port} "$@"; }`;
  const steps = stepsOf(fs.readFileSync(path.join(ROOT, 'docs/tutorial.md'), 'utf8'));
  expect(steps.length).toBeGreaterThan(6);
  let follower;
  for (const { command, output } of steps) {
    const args = ['--norc', '-c', `${prelude}\n${command}`];
    if (command.startsWith('bloomery follow')) {
      follower = launch('bash', args, options);
      await expect.poll(() => follower.stdout, { message: command }).toContain(output);
      continue;
    }
    if (output.includes('STALE')) await follower.kill('SIGINT');
    // A busy machine can make the filter stale for a moment.
    const step = async () => {
      const { code, stdout, stderr } = await run('bash', args, options);
      return [code, stdout + stderr];
    };
    if (command.includes('redis-cli'))
      await expect.poll(step, { message: command }).toEqual([0, output]);
    else expect(await step(), command).toEqual([0, output]);
  }
  expect(await call('DBSIZE')).toBe(0);
});
