import { expect, test } from 'vitest';
import { COMMANDS } from '../../commands/table.ts';
import { connect } from '../support/client.js';
import { numbered } from '../support/random.js';
import { expectTranscript, startServer } from '../support/server.js';

test('COMMAND describes arity, flags and keys', async () => {
  const { client } = await startServer();
  const all = await client.call('COMMAND');
  expect(all).toHaveLength(await client.call('COMMAND COUNT'));
  expect(new Set(all.map((entry) => entry.length))).toEqual(new Set([10]));
  const [compact, unknown] = await client.call('COMMAND INFO CF.COMPACT nosuch');
  expect(compact.slice(0, 6)).toEqual(['cf.compact', -2, ['write'], 1, 1, 1]);
  expect(unknown).toBe(null);
  await expectTranscript(
    client,
    `
    COMMAND GETKEYS bf.madd k a b    => ["k"]
    COMMAND GETKEYS del a b c        => ["a", "b", "c"]
    COMMAND GETKEYS memory usage k   => ["k"]
    COMMAND GETKEYS ping             => -ERR The command has no key arguments
    COMMAND GETKEYS bf.add k         => -ERR Invalid number of arguments specified for command
    COMMAND NOSUCH                   => -ERR unknown subcommand 'NOSUCH'. Try COMMAND HELP.
    CONFIG                           => -ERR wrong number of arguments for 'config' command
    GET k                            => -ERR unknown command 'GET'...
  `,
  );
});

test('COMMAND DOCS gives the arguments of the syntax line', async () => {
  const { client } = await startServer();
  const [, [, , , , , args]] = await client.call('COMMAND DOCS cf.insert');
  expect(args).toEqual([
    ['name', 'key', 'type', 'key', 'display_text', 'key', 'key_spec_index', 0],
    [
      'name',
      'capacity',
      'type',
      'integer',
      'display_text',
      'capacity',
      'token',
      'CAPACITY',
      'flags',
      ['optional'],
    ],
    [
      'name',
      'nocreate',
      'type',
      'pure-token',
      'display_text',
      'nocreate',
      'token',
      'NOCREATE',
      'flags',
      ['optional'],
    ],
    [
      'name',
      'item',
      'type',
      'string',
      'display_text',
      'item',
      'token',
      'ITEMS',
      'flags',
      ['multiple'],
    ],
  ]);
  expect(await client.call('COMMAND DOCS')).toHaveLength(2 * COMMANDS.topLevel.length);
});

test('CLIENT names, lists and kills connections', async () => {
  const { client, port } = await startServer();
  const other = await connect(port);
  const [id] = await other.pipeline([
    'CLIENT ID',
    'CLIENT SETNAME worker',
    'CLIENT SETINFO lib-name demo',
    'SELECT 2',
  ]);
  expect(await other.call('CLIENT SETNAME', 'a\nid=9')).toMatch(
    /^-ERR Client names cannot contain/,
  );
  expect(await client.call('CLIENT LIST ID', id)).toMatch(
    /^id=\d+ addr=127.0.0.1:\d+ .* name=worker .* db=2 .* lib-name=demo lib-ver=\n$/,
  );
  expect(await client.call('CLIENT KILL TYPE normal')).toBe(1);
  await other.closed;
  expect(await client.call('CLIENT KILL 127.0.0.1:1')).toBe('-ERR No such client');
  expect(
    await client.call('CLIENT KILL', /addr=(\S+)/.exec(await client.call('CLIENT INFO'))[1]),
  ).toBe('OK');
  await client.closed;
});

test('CONFIG SET applies every change or none, and never a path', async () => {
  const { client } = await startServer();
  await expectTranscript(
    client,
    `
    CONFIG SET maxclients 50 MAXMEMORY 1gb           => OK
    CONFIG GET maxc* maxmemory                       => ["maxclients", "50", "maxmemory", "1073741824"]
    CONFIG SET maxclients 60 bf-error-rate 2         => -ERR CONFIG SET failed (possibly related to argument 'bf-error-rate')...
    CONFIG SET maxclients 60 cf-initial-size 3       => -ERR CONFIG SET failed...
    CONFIG GET maxclients                            => ["maxclients", "50"]
    CONFIG SET nosuch 1                              => -ERR Unknown option or number of arguments for CONFIG SET - 'nosuch'
    CONFIG SET maxmemory-policy allkeys-lru          => -ERR CONFIG SET failed...
    CONFIG REWRITE                                   => -ERR The server is running without a config file
  `,
  );
  for (const name of ['dir', 'dbfilename', 'logfile', 'import-rdb', 'unixsocket', 'tls-key-file']) {
    expect(await client.call('CONFIG SET', name, 'x')).toMatch(
      /can't set (protected|immutable) config$/,
    );
  }
});

test('INFO counts commands, errors and filters', async () => {
  const { client } = await startServer();
  await client.pipeline([
    'BF.ADD a 1',
    'BF.ADD a 2',
    'BF.ADD a',
    'BF.ADD gone 1',
    'CF.ADD c 1',
    'BF.ADD c 1',
    'DEL gone',
    'EXPIRE c 100',
  ]);
  await client.call('BF.INSERT b CAPACITY 2 ITEMS', numbered('item', 5));
  await client.pipeline(['RENAME b renamed', 'BF.EXISTS a 1', 'BF.EXISTS none 1']);
  expect(await client.info()).toMatchObject({
    redis_version: '7.4.0',
    loading: '0',
    db0: 'keys=3,expires=1,avg_ttl=0',
    keyspace_hits: '1',
    keyspace_misses: '1',
    'cmdstat_bf.add': expect.stringMatching(/^calls=4,.*rejected_calls=1,failed_calls=1$/),
    errorstat_WRONGTYPE: 'count=1',
    bf_bloom_num_objects: '2',
    bf_bloom_num_filters_across_objects: '3',
    bf_bloom_num_items_across_objects: '7',
    bf_bloom_capacity_across_objects: '106',
    bf_bloom_total_memory_bytes: '160',
    bf_cuckoo_num_items_across_objects: '1',
  });
  await client.call('CONFIG RESETSTAT');
  expect(await client.info('commandstats')).not.toHaveProperty(['cmdstat_bf.add']);
  expect(await client.call('INFO cluster')).toBe('# Cluster\r\ncluster_enabled:0\r\n');
});

test('SLOWLOG keeps the latest commands, shortened', async () => {
  const { client } = await startServer({ 'slowlog-log-slower-than': 0, 'slowlog-max-len': 3 });
  await client.call('BF.MADD k', 'x'.repeat(130), numbered('item', 40));
  await client.pipeline(['BF.EXISTS k a', 'BF.EXISTS k b']);
  const [second, first, long] = (await client.call('SLOWLOG GET')).map((entry) => entry[3]);
  expect(first).toEqual(['BF.EXISTS', 'k', 'a']);
  expect(second).toEqual(['BF.EXISTS', 'k', 'b']);
  expect(long[2]).toEqual(`${'x'.repeat(128)}... (2 more bytes)`);
  expect(long[31]).toBe('... (12 more arguments)');
  expect(await client.pipeline(['SLOWLOG LEN', 'SLOWLOG RESET', 'SLOWLOG LEN'])).toEqual([
    3,
    'OK',
    1,
  ]);
});

test('MONITOR shows each of several merged pipelined calls, escaped', async () => {
  const { client, port } = await startServer();
  const monitor = await connect(port);
  await monitor.call('MONITOR');
  await client.pipeline([
    ['BF.ADD', 'k', 'a'],
    ['BF.ADD', 'k', '"\r\n+OK\xff'],
  ]);
  expect(await monitor.read()).toMatch(/^\d+\.\d{6} \[0 127.0.0.1:\d+\] "BF.ADD" "k" "a"$/);
  expect(await monitor.read()).toContain(String.raw`"BF.ADD" "k" "\"\r\n+OK\xff"`);
});
