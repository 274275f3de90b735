import { describe, expect, onTestFinished, test } from 'vitest';
import { createGuard } from '../index.ts';
import { createCertificate } from './support/certificates.js';
import { asRedisBloom, startInterceptor } from './support/interceptor.js';
import { freePort } from './support/process.js';
import { numbered } from './support/random.js';
import { startProxy } from './support/replication.js';
import { startServer } from './support/server.js';

async function guardOf({ port }, options) {
  const errors = [];
  const guard = await createGuard({
    url: `redis://127.0.0.1:${port}`,
    key: 'k',
    timeoutMs: 120_000,
    onError: (error) => errors.push(error.message),
    ...options,
  });
  onTestFinished(() => guard.close());
  return { guard, errors };
}

test.each(['BF.RESERVE k 0.000001 20000', 'CF.CREATE k CAPACITY 20000 ERROR 0.000001'])(
  'after %s, it adds, looks up and counts',
  async (create) => {
    const started = await startServer();
    await started.client.call(create);
    const { guard, errors } = await guardOf(started, { normalize: (id) => id.toLowerCase() });
    const ids = numbered('É', 12_000);
    await Promise.all([guard.add('Ann'), guard.addMany(ids), guard.addMany([])]);
    expect(await guard.mayExistMany(['ANN', 'bo', ...ids])).toEqual([
      true,
      false,
      ...ids.map(() => true),
    ]);
    expect(guard.stats()).toEqual({ lookups: 12_002, queriesSaved: 1, failedOpen: 0 });
    expect(errors).toEqual([]);
  },
);

test('the calls of one turn go out as one command, on RedisBloom too', async () => {
  const { client, port } = await startServer();
  await client.call('BF.MADD k a \xff');
  // Like Redis, it aborts a transaction that has an unknown command.
  const proxy = await startInterceptor(port, (args) => {
    if (asRedisBloom(args)) args[0] = 'filterstate-unknown';
  });
  const { guard } = await guardOf(proxy);
  expect(await guard.mayExist('z')).toBe(false);
  proxy.commands.length = 0;
  const bytes = Uint8Array.of(0xff);
  const calls = [guard.mayExist('a'), guard.mayExistMany(['b', bytes]), guard.mayExist('c')];
  bytes.fill(0);
  expect(await Promise.all(calls)).toEqual([true, [false, true], false]);
  expect(proxy.commands.map(([name]) => name.toUpperCase())).toEqual([
    'MULTI',
    'BF.MEXISTS',
    'TYPE',
    'EXEC',
  ]);
});

describe.each(['yes', 'no'])('with bf-strict %s', (strict) => {
  test.each([
    ['missing', () => ['DEL k'], /no filter named k/, false],
    ['of k-mers', () => ['DEL k', 'KMER.RESERVE k 0.01 100'], /no Bloom or cuckoo/, false],
    ['unfinished', () => ['DEL k', 'CF.REBUILD k BEGIN'], /BUILDING/, true],
    ['half loaded', (header) => ['DEL k', ['BF.LOADCHUNK', 'k', ...header]], /incomplete/i, false],
  ])('a filter that is %s gives true', async (_, commands, reason, takesAdds) => {
    const started = await startServer({ 'bf-strict': strict });
    const { client } = started;
    const [, header] = await client.pipeline(['BF.ADD k a', 'BF.SCANDUMP k 0']);
    const { guard, errors } = await guardOf(started);
    expect(await guard.mayExist('z')).toBe(false);
    await client.pipeline(commands(header));
    expect(await guard.mayExistMany(['a', 'z'])).toEqual([true, true]);
    expect(errors).toEqual([expect.stringMatching(reason)]);
    expect(guard.stats().failedOpen).toBe(2);
    const type = await client.call('TYPE k');
    expect(
      await guard.add('b').then(
        () => true,
        () => false,
      ),
    ).toBe(takesAdds);
    expect(await client.call('TYPE k')).toBe(type);
  });
});

test.each([
  ['BF.RESERVE k 0.0001 2 NONSCALING', /full/],
  ['BF.RESERVE k 0.0001 50 EXPANSION 30000', /OOM/],
  ['CF.RESERVE k 4 EXPANSION 0', /full/],
])('after %s, only the calls whose items were all stored resolve', async (create, reason) => {
  const started = await startServer({ maxmemory: '1mb' });
  await started.client.call(create);
  const { guard } = await guardOf(started);
  const [first, second] = await Promise.allSettled([
    guard.add('a'),
    guard.addMany(numbered('id', 100)),
  ]);
  expect(first.status).toBe('fulfilled');
  expect(second.reason.message).toMatch(reason);
});

test('it starts without its server, sends nothing late, and reconnects', async () => {
  const port = await freePort();
  const { guard, errors } = await guardOf({ port });
  expect(await guard.mayExist('z')).toBe(true);
  await expect(guard.add('late')).rejects.toThrow('no connection');
  expect(errors[0]).toContain('ECONNREFUSED');
  const { client } = await startServer({ port });
  await client.call('BF.ADD k a');
  await expect.poll(() => guard.mayExist('z')).toBe(false);
  expect(await guard.mayExist('late')).toBe(false);
});

test('a stalled server gives true at the timeout, and is connected to anew', async () => {
  const { client, port } = await startServer();
  await client.call('BF.ADD k a');
  const proxy = await startProxy(port);
  const { guard, errors } = await guardOf(proxy, { timeoutMs: 100 });
  await expect.poll(() => guard.mayExist('z')).toBe(false);
  proxy.stall();
  const [mayExist, added] = await Promise.allSettled([guard.mayExist('z'), guard.add('b')]);
  expect(mayExist.value).toBe(true);
  expect(added.reason.message).toBe('no reply within 100 ms');
  expect(errors).toContain('no reply within 100 ms');
  await expect.poll(() => guard.mayExist('z')).toBe(false);
});

test('it takes TLS, a password and a database, and never falls back to database 0', async () => {
  const { cert, settings } = await createCertificate();
  const port = await freePort();
  const { client } = await startServer({
    requirepass: 'p#w',
    'tls-port': port,
    ...settings,
    'tls-auth-clients': 'no',
  });
  await client.pipeline(['AUTH p#w', 'BF.ADD k other', 'SELECT 2', 'BF.ADD k a']);
  const tls = { ca: cert };
  const open = async (password, database) =>
    (await guardOf({}, { url: `rediss://:${password}@127.0.0.1:${port}/${database}`, tls })).guard;
  const connections = async () => Number((await client.info()).total_connections_received);
  expect(await (await open('p%23w', 2)).mayExistMany(['a', 'z'])).toEqual([true, false]);
  for (const [password, database] of [
    ['wrong', 2],
    ['p%23w', 99],
  ]) {
    const before = await connections();
    const guard = await open(password, database);
    // It is asked all the way through its first attempts to connect again.
    do expect(await guard.mayExistMany(['a', 'z'])).toEqual([true, true]);
    while ((await connections()) < before + 3);
    await guard.close();
  }
});

test('a bad item or a failing hook affects no other call, and close lets calls end', async () => {
  const started = await startServer();
  await started.client.call('BF.ADD k a');
  const { guard } = await guardOf(started, { onError: () => Promise.reject(new Error('hook')) });
  expect(await guard.mayExist('')).toBe(true);
  const calls = [guard.mayExist(7), guard.mayExist('z'), guard.add('b')];
  await expect(guard.add(7)).rejects.toThrow('normalize: String');
  await guard.close();
  expect(await Promise.all(calls)).toEqual([true, false, undefined]);
  expect(await guard.mayExist('z')).toBe(true);
  await expect(guard.add('c')).rejects.toThrow('no connection');
});

test.each([
  [undefined, 'needs a key'],
  [{ key: 'k', timeout: 5 }, 'unknown option timeout'],
  [{ key: 'k', timeoutMs: 0 }, 'timeoutMs must be'],
  [{ key: 'k', url: 'localhost:6379' }, 'url must look like'],
  [{ key: 'k', name: 'main' }, 'sentinels and name'],
])('the options %j are refused', async (options, message) => {
  await expect(createGuard(options)).rejects.toThrow(message);
});
