import { expect, test } from 'vitest';
import { slotOf } from '../../protocol/slots.ts';
import { configure } from '../../server/config/sources.ts';
import { expectTranscript, startServer } from '../support/server.js';

const slot = (key) => slotOf(Buffer.from(key));

test('a key has the slot that Redis gives it', () => {
  // 0x31c3 is the check value of CRC-16/XMODEM.
  expect(['123456789', 'foo', ''].map(slot)).toEqual([0x31c3, 12_182, 0]);
  expect(['{foo}bar', 'a{foo}{b}', '}{foo}'].map(slot)).toEqual([12_182, 12_182, 12_182]);
  expect(slot('a{{b}}')).toBe(slot('{b'));
  expect(['{}{foo}', '{foo', 'foo}'].map(slot)).not.toContain(12_182);
  expect(slotOf(Buffer.from('{{foo}'), 1, 5)).toBe(slot('{foo'));
});

test('a single server says that it is no cluster', async () => {
  const { client } = await startServer();
  await expectTranscript(
    client,
    `
    CLUSTER SLOTS    => -ERR This instance has cluster support disabled
    READONLY         => -ERR This instance has cluster support disabled
  `,
  );
});

test.each([
  ['--cluster-shard a', /needs cluster-etcd/],
  ['--cluster-etcd http://127.0.0.1:1', /needs cluster-shard/],
  ['--cluster-etcd 127.0.0.1:1 --cluster-shard a', /URLs such as/],
  ['--cluster-etcd http://127.0.0.1:1 --cluster-shard a/b', /letters, digits/],
  ['--cluster-etcd http://127.0.0.1:1 --cluster-shard a --appendonly no', /needs appendonly yes/],
  [
    '--cluster-etcd http://127.0.0.1:1 --cluster-shard a --replicaof 127.0.0.1 1',
    /remove replicaof/,
  ],
])('%s stops the start', (flags, message) => {
  expect(() => configure(flags.split(' '), {})).toThrow(message);
});
