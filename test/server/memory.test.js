// What the process holds beyond its filters: unread replies, freed memory, and keys' objects.

import { describe, expect, test, vi } from 'vitest';
import { Acknowledgements } from '../../engine/session/acknowledgements.ts';
import { oldSpaceBytes } from '../../kernel/memory/object-limit.ts';
import { ReplyWriter } from '../../protocol/reply-writer.ts';
import { connect } from '../support/client.js';
import { spawnServer } from '../support/process.js';
import { numbered, range } from '../support/random.js';
import { startServer } from '../support/server.js';
import { leaveUnread } from '../support/slices.js';

const MIB = 2 ** 20;
const heldBytes = ({ sessions }) =>
  [...sessions].reduce((sum, { link }) => sum + link.heldBytes, 0);
const unreadCount = ({ sessions }) =>
  [...sessions].filter(({ link }) => link.transport.hasUnsent).length;

describe('a long reply', () => {
  test.each([
    ['', ['DUMP', 'k']],
    ['', ['BF.SCANDUMP', 'k', 1001]],
    [' LAYOUT guava', ['BF.EXPORT', 'k', 'GUAVA']],
    [' LAYOUT firestore', ['BF.EXPORT', 'k', 'FIRESTORE']],
  ])(
    'takes no memory while unread, and shows the filter as it was: %s %j',
    async (layout, command) => {
      const started = await startServer({ appendonly: 'no' });
      const { client, server } = started;
      await client.pipeline([`BF.CREATE k CAPACITY 10000000${layout}`, 'BF.ADD k before']);
      const expected = await client.call(...command);
      const readers = await Promise.all(range(3, () => leaveUnread(started, ...command)));
      await expect.poll(() => unreadCount(server)).toBe(3);
      expect(heldBytes(server)).toBeLessThan(MIB);

      await client.pipeline([['BF.MADD', 'k', ...numbered('after', 1000)], 'DEL k']);
      readers[1].socket.destroy();
      for (const reader of [readers[0], readers[2]]) {
        reader.socket.resume();
        expect(String(await reader.read()) === String(expected)).toBe(true);
      }
      await expect.poll(() => server.store.heap.usedBytes).toBe(0);
    },
  );

  test('is sent whole to a client that has asked to close', async () => {
    const { client } = await startServer();
    await client.call('BF.RESERVE k 0.01 5000000');
    const [payload, ok] = await client.pipeline(['DUMP k', 'QUIT']);
    expect([payload.length > 6e6, ok]).toEqual([true, 'OK']);
  });

  test('is dropped with its client if too many must be kept for, but one never is', async () => {
    const started = await startServer({ appendonly: 'no', maxmemory: '100mb' });
    const { client, server } = started;
    await client.pipeline(['BF.RESERVE k 0.01 25000000', 'COPY k other']);
    // Readers of one moment share its copy, so each is given a moment of its own.
    for (let reader = 0; reader < 6; reader++) {
      const before = unreadCount(server);
      await leaveUnread(started, 'DUMP', 'k');
      await expect.poll(() => unreadCount(server)).toBe(before + 1);
      expect(await client.call('BF.MERGE UNION k k other')).toBe('OK');
    }
    await expect.poll(() => unreadCount(server)).toBeLessThan(3);
    expect(unreadCount(server)).toBeGreaterThan(0);
  });

  test('is dropped if the filter is cleared, and both copies do not fit', async () => {
    const started = await startServer({ appendonly: 'no', maxmemory: '50mb' });
    const { client, server } = started;
    await client.call('BF.RESERVE k 0.01 25000000');
    await Promise.all(range(2, () => leaveUnread(started, 'DUMP', 'k')));
    await expect.poll(() => unreadCount(server)).toBe(2);
    expect(await client.call('BF.CLEAR k')).toBe('OK');
    await expect.poll(() => server.store.heap.usedBytes).toBeLessThan(40e6);
  });

  test('does not get its reader dropped as idle, or as a subscriber that is behind', async () => {
    const started = await startServer({ appendonly: 'no', timeout: 100 });
    const { client, server } = started;
    // The server's own sweep, each second, would take the reader's progress for itself.
    const sweep = server.clients.sweep.bind(server.clients);
    vi.spyOn(server.clients, 'sweep').mockReturnValue();
    await client.call('BF.RESERVE k 0.01 30000000');
    const subscriber = await connect(started.port);
    await subscriber.pipeline(['HELLO 3', 'SUBSCRIBE news']);
    subscriber.socket.pause();
    subscriber.write('DUMP k\r\n');
    const reader = await leaveUnread(started, 'DUMP', 'k');
    await expect.poll(() => unreadCount(server)).toBe(2);
    await client.call('PUBLISH news hello');

    const session = [...server.sessions].at(-1);
    sweep();
    const unsentBytes = session.link.pendingOutputBytes;
    reader.socket.resume();
    await expect.poll(() => session.link.pendingOutputBytes).toBeLessThan(unsentBytes);
    session.activeAtMs -= 200_000;
    sweep();
    expect([...server.sessions].map(({ link }) => link.isOpen)).toEqual([true, true, true]);
  });

  test('stays in place when the replies to writes around it are replaced by errors', () => {
    const [reply, acknowledgements, released] = [new ReplyWriter(), new Acknowledgements(), []];
    const deferred = (name) => ({ length: 4, name, release: () => released.push(name) });
    const write = (writeReply) => {
      const start = reply.position;
      writeReply();
      acknowledgements.note(start, reply.position, 1);
    };
    write(() => reply.ok());
    reply.bulkPart(deferred('read'));
    write(() => reply.bulkPart(deferred('in EXEC')));
    reply.integer(7);
    acknowledgements.revoke(reply, 'NO');
    expect(
      reply
        .takeParts()
        .map((part) => part.name ?? part)
        .join(''),
    ).toBe('-NO\r\n$4\r\nread\r\n-NO\r\n:7\r\n');
    expect(released).toEqual(['in EXEC']);
  });
});

test("the limit for keys leaves out V8's young generation", () => {
  expect(oldSpaceBytes('--max-old-space-size=64 --max_old_space_size=256', 448 * MIB)).toBe(
    256 * MIB,
  );
  expect(oldSpaceBytes('', 4288 * MIB)).toBeLessThanOrEqual(4240 * MIB);
});

/** Creates keys until one is refused. Returns them, and that error. */
async function fillWith(client, commandFor, prefix) {
  const keys = [];
  for (;;) {
    const batch = numbered(prefix, 1000, keys.length);
    const replies = await client.pipeline(batch.map(commandFor));
    keys.push(...batch);
    const error = replies.find((reply) => String(reply).startsWith('-'));
    if (error) return { keys, error };
  }
}

test.each([
  'BF.RESERVE @ 0.0# 1#',
  'CF.RESERVE @ 4',
  'CF.CREATE @ CAPACITY 4 ERROR 0.01 EX 1000',
  'BF.CREATE @ CAPACITY 1# SEED 5 WINDOW 100',
  'BF.REBUILD @ BEGIN',
  'KMER.RESERVE @ 0.1 10',
])(
  'a heap that is filled by %s ends in a refusal, and can save, restart and delete',
  { tags: ['exhaustive'], timeout: 120_000 },
  async (line) => {
    const options = { env: { NODE_OPTIONS: '--max-old-space-size=64' } };
    const first = await spawnServer({ save: '' }, options);
    const commandFor = (key, index) => line.replace('@', key).replaceAll('#', 1 + (index % 9));
    const { error } = await fillWith(first.client, commandFor, 'key');
    expect(error).toContain("too many keys for Node's heap");
    const [size, saved] = await first.client.pipeline(['DBSIZE', 'SAVE']);
    expect(saved).toBe('OK');
    await first.kill();
    const { client } = await spawnServer({ dir: first.dir }, options);
    expect(await client.pipeline(['DBSIZE', 'FLUSHALL', commandFor('key', 0)])).toEqual([
      size,
      'OK',
      expect.not.stringMatching(/^-/),
    ]);
  },
);

test('under churn, resident memory stays within its bound, and falls after deletes', {
  tags: ['exhaustive'],
  timeout: 180_000,
}, async () => {
  const limitBytes = 128 * MIB;
  const { client } = await spawnServer({ maxmemory: limitBytes, save: '', appendonly: 'no' });
  const resident = async () => Number((await client.info('memory')).used_memory_rss);
  for (const capacity of [100, 700, 1500, 2200, 2900]) {
    const { keys } = await fillWith(
      client,
      (key) => `BF.INSERT ${key} CAPACITY ${capacity} ITEMS x`,
      `${capacity}:`,
    );
    expect(await resident()).toBeLessThan(1.25 * limitBytes + 100e6);
    await client.pipeline(keys.filter((_, index) => index % 20 > 0).map((key) => `DEL ${key}`));
  }
  await expect.poll(resident).toBeLessThan(limitBytes + 30e6);
});
