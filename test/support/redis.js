import { connect } from './client.js';
import { freePort, launch } from './process.js';
import { flagsOf, temporaryDirectory } from './server.js';

/** The system's redis-server, on loopback, once it is ready. */
export async function spawnRedis(settings = {}) {
  const [port, dir] = [await freePort(), temporaryDirectory()];
  const running = launch(
    'redis-server',
    flagsOf({ bind: '127.0.0.1', save: '', port, dir, ...settings }),
  );
  await running.printed(/Ready to accept/);
  return Object.assign(running, { port, dir, client: await connect(port) });
}
