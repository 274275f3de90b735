// One client's reads must not make others wait, or the server keep memory. Work is counted, not timed.

import { expect, onTestFinished, test, vi } from 'vitest';
import { connect, encode } from '../support/client.js';
import { numbered, range } from '../support/random.js';
import { startServer } from '../support/server.js';
import { STEP_BY_STEP } from '../support/slices.js';

const MIB = 2 ** 20;

async function pausesOf({ server, client }, ...command) {
  const before = server.store.slicer.pauses;
  const reply = await client.call(...command);
  return { reply, pauses: server.store.slicer.pauses - before };
}

test('BF.MATCH pauses between filters, and keeps one copy of a long item', async () => {
  const started = await startServer(STEP_BY_STEP);
  await started.client.call('BF.RESERVE k 0.01 100');
  const { Instance } = WebAssembly;
  let instances = 0;
  WebAssembly.Instance = class extends Instance {
    number = ++instances;
  };
  onTestFinished(() => Object.assign(WebAssembly, { Instance }));
  const lists = range(200, () => ['DENY', 'k']).flat();
  const { reply, pauses } = await pausesOf(started, 'BF.MATCH', 'x'.repeat(MIB), lists);
  expect(reply).toBe(1);
  expect(pauses).toBeGreaterThanOrEqual(199);
  expect(instances).toBeLessThan(20);
});

test.each([
  ['KEYS *x*y', 1000, 10_000],
  ['SCAN 0 MATCH *x*y COUNT 1000', 1000, 10_000],
  ['FILTERLIST MATCH *x*y', 500, 10_000],
])('%s pauses by the bytes of the names', async (command, keys, nameBytes) => {
  const started = await startServer({ ...STEP_BY_STEP, appendonly: 'no' });
  await started.client.pipeline(
    range(keys, (key) => ['BF.ADD', `${key}`.padEnd(nameBytes, 'x'), 'x']),
  );
  expect((await pausesOf(started, command)).pauses).toBeGreaterThan((keys * nameBytes) / 64_000);
});

test.each(['BF.MADD k', 'BF.STATS k', 'BF.CLEAR k', 'BF.REBUILD k COMMIT'])(
  '%s starts the work of one part in each step',
  async (command) => {
    const { client, server } = await startServer(STEP_BY_STEP);
    await client.call('BF.CREATE k CAPACITY 10000 PARTS 24');
    const more = { M: numbered('item', 1000), R: [await client.call('BF.REBUILD k BEGIN')] };
    const starts = vi.spyOn(server.commands, 'find');
    // Other clients are served, and this ticks, once in each turn of the event loop.
    let [mostInTurn, counted, isDone] = [0, starts.mock.calls.length, false];
    const tick = () => {
      mostInTurn = Math.max(mostInTurn, starts.mock.calls.length - counted);
      counted = starts.mock.calls.length;
      if (!isDone) setImmediate(tick);
    };
    tick();
    expect(String(await client.call(command, more[command[3]] ?? []))).not.toMatch(/^-/);
    isDone = true;
    tick();
    expect(mostInTurn).toBeLessThan(8);
  },
);

test.each([
  ['pipelined', 450, (dumps) => dumps],
  ['in a transaction', 14_000, (dumps) => [['MULTI'], ...dumps, ['EXEC']]],
])('an add keeps its old bytes once for all the unread dumps, %s', async (_, count, wrap) => {
  const { client, server, port } = await startServer({ appendonly: 'no' });
  await client.call('BF.RESERVE k 0.01 50000');
  const readers = await Promise.all(range(count > 1000 ? 1 : 4, () => connect(port)));
  for (const reader of readers) {
    reader.socket.pause();
    reader.write(
      wrap(range(count, () => ['DUMP', 'k']))
        .map(encode)
        .join(''),
    );
  }
  const unread = () => [...server.sessions].filter(({ link }) => link.transport.hasUnsent);
  await expect.poll(() => unread().length).toBe(readers.length);
  await expect.poll(() => server.stats.commandCount).toBeGreaterThan(count);
  const heldBytes = () => unread().reduce((sum, { link }) => sum + link.heldBytes, 0);
  const before = heldBytes();
  expect(await client.call('BF.MADD k', numbered('item', 100))).not.toContain(0);
  expect(unread().length).toBe(readers.length);
  expect(heldBytes() - before).toBeLessThan(MIB);
});

test.each([['QUIT\r\n'], ['*x\r\n']])(
  'after %j, a peer that goes on sending is closed',
  async (last) => {
    const { server, port } = await startServer();
    const peer = await connect({ port, host: '127.0.0.1', allowHalfOpen: true });
    const id = await peer.call('CLIENT ID');
    const { link } = [...server.sessions].find((session) => session.id === id);
    const timers = vi.spyOn(globalThis, 'setTimeout');
    peer.write(last);
    await peer.read();
    const [expire] = timers.mock.calls.find(([, ms]) => ms === 5000) ?? expect.fail('no deadline');
    timers.mockRestore();
    const receivedBytes = server.stats.inputBytes;
    peer.write('x');
    await expect.poll(() => server.stats.inputBytes).toBe(receivedBytes + 1);
    expire();
    expect(link.socket.destroyed).toBe(true);
  },
);
