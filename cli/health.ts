// The container's health check: succeeds when the server on BLOOMERY_PORT replies, and is not loading.

import net from 'node:net';

const TIMEOUT_MS = 4000;

process.exitCode = 1;
const socket = net.connect(Number(process.env.BLOOMERY_PORT) || 6379, '127.0.0.1');
socket.setTimeout(TIMEOUT_MS, () => socket.destroy());
socket.on('error', (error) => process.stderr.write(`${error.message}\n`));
socket.once('data', (reply) => {
  // A server that asks for its password is alive, and that is all we can learn without it.
  if (/^(\+PONG|-NOAUTH)/.test(String(reply))) process.exitCode = 0;
  socket.destroy();
});
socket.write('PING\r\n');
