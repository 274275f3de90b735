import { once } from 'node:events';
import net from 'node:net';
import { expect, onTestFinished } from 'vitest';
import { startServer } from './server.js';

/** A ping moves a primary's offset, at a moment that depends on the machine's speed. */
export const NO_PINGS = { 'repl-ping-replica-period': 100_000 };

export async function linkIs(status, client) {
  await expect.poll(async () => (await client.info('replication')).master_link_status).toBe(status);
}

export async function startReplica(port, settings = {}, options = {}) {
  const replica = await startServer({ replicaof: `127.0.0.1 ${port}`, ...settings }, options);
  await linkIs('up', replica.client);
  return replica;
}

/** A loopback proxy that can be cut, mended, stalled, or made to fail after so many bytes. */
export async function startProxy(targetPort) {
  const proxy = { targetPort, isCut: false, allowedBytes: Infinity, pairs: new Set() };
  const server = net.createServer((near) => {
    if (proxy.isCut) return near.destroy();
    const far = net.connect(proxy.targetPort, '127.0.0.1');
    const pair = { near, far };
    proxy.pairs.add(pair);
    let left = proxy.allowedBytes;
    near.pipe(far);
    far.on('data', (chunk) => {
      near.write(chunk.subarray(0, left));
      left -= chunk.length;
      if (left < 0) far.destroy();
    });
    for (const socket of [near, far]) {
      socket
        .on('error', () => {})
        .on('close', () => proxy.pairs.delete(pair) && [near.end(), far.destroy()]);
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  proxy.port = server.address().port;
  proxy.cut = () => {
    proxy.isCut = true;
    for (const { far } of proxy.pairs) far.destroy();
  };
  proxy.stall = () => {
    for (const { far } of proxy.pairs) far.pause();
  };
  proxy.flow = () => {
    for (const { far } of proxy.pairs) far.resume();
  };
  onTestFinished(() => {
    proxy.cut();
    server.close();
  });
  return proxy;
}
