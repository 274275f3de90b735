import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { formatEndpoint } from '../client/address.ts';
import { toLatin1 } from '../server/config/kinds.ts';
import { combine } from '../server/config/sources.ts';
import { Server } from '../server/server.ts';

/** Settings by the names that `bloomery --help` lists. */
export type ServerSettings = Readonly<Record<string, string | number | boolean | undefined>>;

export interface RunningServer {
  readonly host: string;
  readonly port: number;
  /** For any Redis client: `redis://127.0.0.1:port`. */
  readonly url: string;
  /** Saves, if there is a `dir`, and stops. It rejects, and the server goes on, if the save fails. */
  close(): Promise<void>;
}

/**
 * Starts a server in this process, on a free loopback port unless `port` names one. Without a
 * `dir` it keeps nothing once it is closed. No file and no environment variable is read.
 */
export async function createServer(settings: ServerSettings = {}): Promise<RunningServer> {
  const scratch =
    settings.dir === undefined ? fs.mkdtempSync(path.join(os.tmpdir(), 'bloomery-')) : undefined;
  const defaults = {
    port: 0,
    loglevel: 'warning',
    ...(scratch && { dir: scratch, save: '', appendonly: false }),
  };
  const removeScratch = (): void => {
    if (scratch) fs.rmSync(scratch, { recursive: true, force: true });
  };
  try {
    const server = new Server(combine([defaults, settings].map(directivesOf)), { picksPort: true });
    await server.start();
    server.stopped.addEventListener('abort', () => {
      server.store.clear();
      removeScratch();
    });
    const { port, bind } = server.settings;
    const host = /^-?(\*|0\.0\.0\.0)$/.test(bind[0])
      ? '127.0.0.1'
      : bind[0].replace(/^-/, '').replace('*', '1');
    return {
      host,
      port,
      url: `redis://${formatEndpoint(host, port)}`,
      close: async () => server.shutDown(),
    };
  } catch (error) {
    removeScratch();
    throw error;
  }
}

function directivesOf(
  settings: ServerSettings,
): { origin: string; name: string; tokens: string[] }[] {
  return Object.entries(settings)
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => ({
      origin: 'createServer',
      name,
      tokens: [typeof value === 'boolean' ? (value ? 'yes' : 'no') : toLatin1(String(value))],
    }));
}
