import { once } from 'node:events';
import net from 'node:net';
import { onTestFinished } from 'vitest';
import { Client } from './client.js';

/**
 * A loopback proxy that shows `intercept` each command before the server gets it. If that returns
 * a reply, in wire form, the command goes no further.
 */
export async function startInterceptor(targetPort, intercept = () => {}) {
  const commands = [];
  const server = net.createServer(async (socket) => {
    const [near, far] = [new Client(socket), new Client(net.connect(targetPort, '127.0.0.1'))];
    try {
      for (;;) {
        const args = await near.read();
        commands.push(args);
        near.write((await intercept(args)) ?? (await far.raw(args)));
      }
    } catch {
      socket.destroy();
      far.socket.destroy();
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => server.close());
  const { port } = server.address();
  return { port, url: `redis://127.0.0.1:${port}`, commands };
}

/** Makes a server look like RedisBloom, by hiding the commands that the CLI tells them apart by. */
export function asRedisBloom([name]) {
  const isOurs = /^(FILTERSTATE|[BC]F\.(CREATE|PLAN|STATS|CLEAR))$/.test(name);
  return isOurs ? `-ERR unknown command '${name}'\r\n` : undefined;
}
