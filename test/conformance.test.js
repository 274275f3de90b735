import { describe, expect, test } from 'vitest';
import { encode } from './support/client.js';
import { startServer } from './support/server.js';
import { readCases } from './support/transcripts.js';

describe.each(['bloom', 'cuckoo', 'keyspace', 'restore'])("RedisBloom's %s transcript", (file) => {
  describe.each(readCases(`${file}.jsonl`))('$name', ({ steps }) => {
    test.each([2, 3])('RESP%i', async (protocol) => {
      const { client } = await startServer();
      await client.call('HELLO', protocol);
      for (const { send, resp2, resp3 = resp2 } of steps) {
        expect(await client.raw(send), send.slice(0, 4).join(' ')).toBe(
          protocol === 2 ? resp2 : resp3,
        );
      }
    });

    test('as one pipeline, through the public socket API', async () => {
      const { client } = await startServer({}, { mayUseInternals: false });
      let received = '';
      client.socket.on('data', (text) => {
        received += text;
      });
      client.socket.end(steps.map(({ send }) => encode(send)).join(''), 'latin1');
      await client.closed;
      expect(received).toBe(steps.map(({ resp2 }) => resp2).join(''));
    });
  });
});
