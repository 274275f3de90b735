import { expect, test } from 'vitest';
import { connect, encode } from '../support/client.js';
import { numbered } from '../support/random.js';
import { startReplica } from '../support/replication.js';
import { expectTranscript, manualClock, startServer } from '../support/server.js';
import { STEP_BY_STEP } from '../support/slices.js';

async function track(port, options = '') {
  const client = await connect(port);
  await client.call('HELLO 3');
  expect(await client.call(`CLIENT TRACKING ON ${options}`.trim())).toBe('OK');
  return client;
}

/** The keys of the invalidations that have been sent so far; null stands for all. */
async function invalidated(client) {
  const keys = [];
  for (const mark of ['one', 'two']) {
    client.write(encode(['ECHO', mark]));
    for (let reply = await client.read(); reply !== mark; reply = await client.read())
      if (reply?.[0] === 'invalidate') keys.push(...(reply[1] ?? [null]));
  }
  return keys;
}

test.each([
  ['BF.ADD k y'],
  ['BF.ADD other y', 'BF.ADD k y'],
  [['BF.MADD', 'k', ...numbered('item', 50_000)]],
  ['BF.CLEAR k'],
  ['BF.MERGE UNION k other'],
  ['BF.REBUILD k BEGIN'],
  ['DEL k'],
  ['RENAME other k'],
  ['MOVE k 1'],
  ['MULTI', 'BF.ADD k y', 'EXEC'],
])('write %# invalidates a key that was read, once', async (...commands) => {
  const { client, port } = await startServer(STEP_BY_STEP);
  await client.pipeline(['BF.ADD k x', 'BF.ADD other x', 'BF.ADD unread x']);
  const reader = await track(port);
  await reader.pipeline(['BF.EXISTS idle y', 'BF.EXISTS k y']);
  await client.pipeline([...commands, 'BF.ADD unread y']);
  expect(await invalidated(reader)).toEqual(['k']);
  await client.call('BF.ADD k z');
  expect(await invalidated(reader)).toEqual([]);
});

test('so do its creation, its expiry, a flush and a swap, on a replica too', async () => {
  const clock = manualClock();
  const { client, port } = await startServer({}, { clock });
  const replica = await startReplica(port, {}, { clock });
  const readers = [await track(port), await track(replica.port)];
  const expectAfter = async (command, keys) => {
    for (const reader of readers) await reader.call('BF.EXISTS k x');
    await client.pipeline([command, 'WAIT 1 0']);
    for (const reader of readers) expect(await invalidated(reader), command).toEqual(keys);
  };
  await expectAfter('BF.CREATE k CAPACITY 10 ERROR 0.1 EX 1', ['k']);
  for (const reader of readers) await reader.call('BF.EXISTS k x');
  clock.nowMs += 2000;
  for (const reader of readers) expect(await reader.read()).toEqual(['invalidate', ['k']]);
  await client.pipeline(['BF.ADD other x', 'WAIT 1 0']);
  await expectAfter('SWAPDB 0 1', [null]);
  await expectAfter('FLUSHALL', [null]);
});

test("a client's own write is invalidated after its whole reply, unless NOLOOP", async () => {
  const { port } = await startServer();
  const client = await track(port);
  const replies = await client.pipeline([
    'BF.EXISTS k x',
    'MULTI',
    'BF.MADD k x y',
    'PING',
    'EXEC',
  ]);
  expect(replies.at(-1)).toEqual([[1, 1], 'PONG']);
  expect(await client.read()).toEqual(['invalidate', ['k']]);
  const quiet = await track(port, 'NOLOOP');
  await quiet.pipeline(['BF.EXISTS k x', 'BF.ADD k z']);
  expect(await invalidated(quiet)).toEqual([]);
});

test('CLIENT CACHING is for one command, or one transaction', async () => {
  const { client, port } = await startServer();
  const [optIn, optOut] = [await track(port, 'OPTIN'), await track(port, 'OPTOUT')];
  const reads = (word) => [
    ...[`CLIENT CACHING ${word}`, 'BF.EXISTS a x', 'BF.EXISTS b x'],
    ...[
      `CLIENT CACHING ${word}`,
      'MULTI',
      'BF.EXISTS c x',
      'BF.EXISTS d x',
      'EXEC',
      'BF.EXISTS e x',
    ],
    ...[`CLIENT CACHING ${word}`, 'NONSENSE', 'BF.EXISTS f x'],
    ...[`CLIENT CACHING ${word}`, 'BF.EXISTS g x', 'BF.EXISTS g y'],
  ];
  await optIn.pipeline(reads('YES'));
  await optOut.pipeline(reads('NO'));
  await client.pipeline([...'abcdefg'].map((key) => `BF.ADD ${key} x`));
  expect((await invalidated(optIn)).join('')).toBe('acdg');
  expect((await invalidated(optOut)).join('')).toBe('befg');
});

test('a broadcast has the keys with its prefixes that its user may read', async () => {
  const { client, port } = await startServer({ user: 'app on nopass +@all ~a1 ~b1 ~c1' });
  const reader = await track(port, 'BCAST PREFIX a PREFIX b');
  await reader.call('AUTH app x');
  await client.pipeline(['a1', 'a2', 'b1', 'c1'].map((key) => `BF.ADD ${key} x`));
  expect(await invalidated(reader)).toEqual(['a1', 'b1']);
});

test('in RESP2, invalidations go to a subscriber', async () => {
  const { client, port } = await startServer();
  const subscriber = await connect(port);
  const [id] = await subscriber.pipeline(['CLIENT ID', 'SUBSCRIBE __redis__:invalidate']);
  await client.pipeline([`CLIENT TRACKING ON REDIRECT ${id}`, 'BF.EXISTS k x', 'BF.ADD k x']);
  expect(await subscriber.read()).toEqual(['message', '__redis__:invalidate', ['k']]);

  const reader = await track(port, `REDIRECT ${id}`);
  await reader.call('BF.EXISTS k x');
  await client.pipeline([`CLIENT KILL ID ${id}`, 'BF.ADD k y']);
  expect(await reader.read()).toEqual(['tracking-redir-broken', id]);
});

test('a full table invalidates its oldest keys, and a client that leaves frees its share', async () => {
  const { client, port } = await startServer({ 'tracking-table-max-keys': 3 });
  const reader = await track(port);
  await reader.call('EXISTS a b c d e');
  expect(await invalidated(reader)).toEqual(['a', 'b']);
  expect(await client.info()).toMatchObject({ tracking_total_keys: '3', tracking_clients: '1' });
  await client.call('CONFIG SET tracking-table-max-keys 0');
  await reader.call('EXISTS', numbered('x'.repeat(2 ** 23), 9));
  expect(await invalidated(reader)).toEqual([null]);
  expect(Number((await client.info()).tracking_total_keys)).toBeLessThan(8);
  reader.socket.destroy();
  await expect
    .poll(() => client.info())
    .toMatchObject({ tracking_total_keys: '0', tracking_total_items: '0' });
});

test('options that conflict are refused', async () => {
  const { client } = await startServer();
  await expectTranscript(
    client,
    `
    CLIENT TRACKINGINFO                         => ["flags",["off"],"redirect",-1,"prefixes",[]]
    CLIENT CACHING YES                          => -ERR CLIENT CACHING can be called only...
    CLIENT TRACKING ON PREFIX a                 => -ERR PREFIX option requires BCAST...
    CLIENT TRACKING ON BCAST OPTIN              => -ERR OPTIN and OPTOUT are not compatible...
    CLIENT TRACKING ON REDIRECT 99              => -ERR The client ID you want redirect to does not exist
    CLIENT TRACKING ON BCAST PREFIX a NOLOOP    => OK
    CLIENT TRACKING ON BCAST PREFIX ab          => -ERR Prefix 'a' overlaps...
    CLIENT TRACKING ON                          => -ERR You can't switch BCAST mode...
    CLIENT TRACKINGINFO                         => ["flags",["on","bcast","noloop"],"redirect",0,"prefixes",["a"]]
    RESET                                       => RESET
    CLIENT GETREDIR                             => -1
  `,
  );
});
