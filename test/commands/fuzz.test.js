import fc from 'fast-check';
import { expect, test } from 'vitest';
import { COMMANDS } from '../../commands/table.ts';
import { connect } from '../support/client.js';
import { dumpAll, startServer } from '../support/server.js';
import { SAMPLE_FILTERS } from '../support/workload.js';

/** These end the conversation or change its rules, and have tests of their own. */
const LEFT_OUT =
  /^(shutdown|quit|monitor|client\|kill|multi|psync|replconf|replicaof|slaveof|wait|subscribe|unsubscribe)$/;

const NUMBERS = [
  '0',
  '1',
  '2',
  '-1',
  '3',
  '8',
  '64',
  '1000',
  '0.01',
  '0.5',
  '1e-30',
  'inf',
  '4294967296',
  '9223372036854775807',
];

test('no arguments crash, hang or desynchronise any command, and the log replays what they did', async () => {
  const { client, port, dir, stop } = await startServer({ maxmemory: '16mb', save: '' });
  const keys = SAMPLE_FILTERS.map((line) => line.split(' ')[1]);
  for (const { name, command } of COMMANDS.all.filter((entry) => !LEFT_OUT.test(entry.name))) {
    const keywords = command.syntax?.match(/\b[A-Z][A-Z-]+\b/g) ?? [];
    const word = fc.oneof(
      fc.constantFrom(...NUMBERS),
      fc.constantFrom(...keys, ...keywords, ...keywords),
      fc.uint8Array({ maxLength: 80 }),
    );
    const args = fc.tuple(
      fc.constantFrom(...keys, 'new', ...keywords),
      fc.array(word, { maxLength: 7 }),
    );
    const calls = fc
      .sample(args, 150)
      .map(([first, rest], index) => [
        ...name.split('|'),
        ...[first, ...rest].slice(index % 9 === 0 ? 1 : 0),
      ]);
    const fuzzer = await connect(port);
    const replies = await fuzzer.pipeline([...SAMPLE_FILTERS, ...calls, 'DEL new', 'ECHO alive']);
    expect(replies.at(-1), name).toBe('alive');
  }
  // Short expiries may have been set, and must not fire between the two dumps.
  await client.pipeline((await client.call('KEYS *')).map((key) => ['PERSIST', key]));
  const before = await dumpAll(client);
  stop();
  expect(await dumpAll((await startServer({ dir })).client)).toEqual(before);
});

test('arbitrary bytes close at most their own connection', async () => {
  const { client, port } = await startServer();
  const noise = fc.array(
    fc.oneof(
      fc.constantFrom('*3\r\n', '$6\r\nBF.ADD\r\n', '$1\r\nk\r\n', '\r\n', '$', '*'),
      fc.string({ unit: 'binary-ascii' }),
    ),
  );
  for (const tokens of fc.sample(noise, 200)) {
    const noisy = await connect(port);
    noisy.socket.end(tokens.join(''));
    await noisy.closed;
  }
  expect(await client.call('PING')).toBe('PONG');
});
