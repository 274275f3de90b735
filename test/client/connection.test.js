import { Duplex } from 'node:stream';
import { expect, test } from 'vitest';
import { Connection } from '../../client/connection.ts';

const PING = Buffer.from('PING\r\n');

function open() {
  const socket = new Duplex({ read() {}, write: (_bytes, _encoding, done) => done() });
  const connection = new Connection(socket, (cause) => new Error('lost', { cause }));
  return { socket, call: () => connection.call(PING) };
}

test('replies come in order however they are cut, and errors have codes at any depth', async () => {
  const wire = ':1\r\n-OOM no room\r\n*2\r\n$1\r\na\r\n*1\r\n-ERR\r\n';
  for (const pieces of [[wire], [...wire]]) {
    const { socket, call } = open();
    const calls = [call(), call(), call()];
    for (const piece of pieces) socket.emit('data', Buffer.from(piece));
    const [first, second, [text, [nested]]] = await Promise.all(calls);
    expect([first, second.code, String(text), nested.code]).toEqual([1, 'OOM', 'a', 'ERR']);
  }
});

test('after bytes that are not RESP, waiting and later calls get the loss', async () => {
  const { socket, call } = open();
  const calls = [call(), call()];
  socket.push(':1\r\nHTTP/1.1 400\r\n');
  const [first, loss] = await Promise.all(calls);
  expect([first, loss.cause.message]).toEqual([1, 'it does not speak RESP']);
  expect(await call()).toBe(loss);
});

test('an error that nobody asked for is the cause of the loss', async () => {
  const { socket, call } = open();
  socket.emit('data', Buffer.from('-DENIED protected mode\r\n'));
  socket.destroy();
  expect((await call()).cause.code).toBe('DENIED');
});
