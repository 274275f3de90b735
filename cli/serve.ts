import { paceGarbageCollection } from '../kernel/index.ts';
import { ConfigError } from '../server/config/kinds.ts';
import { configure } from '../server/config/sources.ts';
import { Server } from '../server/server.ts';
import { codeOf, messageOf, StorageError } from '../storage/errors.ts';
import { printable } from '../text/printable.ts';

/** Starts the server, which runs until SHUTDOWN or a signal. */
export async function serve(args: readonly string[]): Promise<void> {
  try {
    await start(args);
  } catch (error) {
    if (!(error instanceof ConfigError || error instanceof StorageError || codeOf(error)))
      throw error;
    const lines = error instanceof ConfigError ? error.message.split('\n') : [messageOf(error)];
    for (const line of lines) process.stderr.write(`bloomery: ${printable(line)}\n`);
    process.exitCode = 1;
  }
}

async function start(args: readonly string[]): Promise<void> {
  const server = new Server(configure(args, process.env));
  paceGarbageCollection(server.store.heap);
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
  // The log file is opened anew for each line, so this one already goes to a rotated file's successor.
  process.on('SIGHUP', () => server.logger.notice('received SIGHUP, and reopened the log file'));
  await server.start();
}
