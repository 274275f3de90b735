// Names and keys are found by their bytes, through caches. These must never confuse two of them.

import { expect, test } from 'vitest';
import { COMMANDS } from '../../commands/table.ts';
import { Decoder } from '../../protocol/decoder.ts';
import { encode } from '../support/client.js';
import { range } from '../support/random.js';
import { expectTranscript, manualClock, startServer } from '../support/server.js';

function commandFor(name) {
  const decoder = new Decoder();
  decoder.feed(Buffer.from(encode([name]), 'latin1'));
  decoder.next();
  return COMMANDS.find(decoder.request);
}

test('a command is found in any letter case, and not with any byte changed', () => {
  for (const command of COMMANDS.topLevel) {
    const { name } = command;
    for (const spelling of [name, name.toUpperCase(), name[0].toUpperCase() + name.slice(1)])
      expect(commandFor(spelling), spelling).toBe(command);
    for (const at of range(name.length)) {
      const changed = `${name.slice(0, at)}#${name.slice(at + 1)}`;
      expect(commandFor(changed), changed).toBeUndefined();
    }
    expect(commandFor(`${name}\r\n`)).toBeUndefined();
  }
});

test('a key that was just used follows every change to it', async () => {
  const clock = manualClock();
  const { client } = await startServer({}, { clock });
  await expectTranscript(
    client,
    `
    BF.ADD k a      => 1
    BF.EXISTS k a   => 1
    SELECT 1        => OK
    BF.EXISTS k a   => 0
    BF.ADD k b      => 1
    BF.EXISTS k b   => 1
    SELECT 0        => OK
    BF.EXISTS k b   => 0
    RENAME k j      => OK
    BF.EXISTS k a   => 0
    BF.ADD k c      => 1
    BF.EXISTS k c   => 1
    RENAME j k      => OK
    BF.EXISTS k c   => 0
    BF.EXISTS k a   => 1
    FLUSHDB         => OK
    BF.EXISTS k a   => 0
    BF.ADD k a      => 1
    PEXPIRE k 10    => 1
    BF.EXISTS k a   => 1`,
  );
  clock.nowMs += 11;
  await expectTranscript(client, 'BF.EXISTS k a => 0');
});

test('similar keys are never confused, at every length and in greater number than are cached', async () => {
  const { client } = await startServer();
  const keys = range(101).flatMap((length) => [
    '\0'.repeat(length),
    ...range(length).map((at) => `${'\0'.repeat(at)}\n${'\0'.repeat(length - at - 1)}`),
  ]);
  const forEachKey = (command) =>
    Promise.all(keys.map((key, index) => client.call(command, key, `item ${index}`)));
  const ones = keys.map(() => 1);
  expect(await forEachKey('BF.ADD')).toEqual(ones);
  expect(await client.call('DBSIZE')).toBe(keys.length);
  for (let pass = 0; pass < 2; pass++) expect(await forEachKey('BF.EXISTS')).toEqual(ones);
});
