import { configure } from '../server/config/sources.ts';
import { Server } from '../server/server.ts';

/** Starts the server, which runs until SHUTDOWN or a signal. */
export async function serve(args: readonly string[]): Promise<void> {
  const server = new Server(configure(args, process.env));
  // A closed pipe or a full disk under the log must not stop the server.
  process.stdout.on('error', () => {});
  for (const signal of ['SIGTERM', 'SIGINT']) {
    process.on(signal, () => {
      server.logger.notice(`received ${signal}`);
      try {
        server.shutDown();
      } catch {
        // The reason is in the log. As Redis does, stay up rather than lose the data.
      }
    });
  }
  await server.start();
}
