// A directory is locked by a Unix socket that listens inside it. Unlike a process id in a file, the
// socket stops accepting connections the moment its owner dies, and it works across containers.

import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { codeOf, messageOf, StorageError } from '../errors.ts';
import type { Logger } from '../logger.ts';

const LOCK_NAME = /^bloomery-[0-9a-f]{8}\.lock$/;
/** Socket paths are silently cut at about 104 bytes. */
export const LONGEST_SOCKET_PATH_BYTES = 100;

export type Unlock = () => void;

/** Throws StorageError if another server holds the directory. */
export async function lockDirectory(directory: string, logger: Logger): Promise<Unlock> {
  if (process.platform === 'win32') return lockWithPipe(directory);
  try {
    return await lockWithSocket(directory, directory);
  } catch (error) {
    if (error instanceof StorageError) throw error;
    // Some shared and network file systems do not support sockets.
    logger.warning(
      `cannot lock ${directory} against other machines or containers: ${messageOf(error)}`,
    );
    const standIn = path.join(os.tmpdir(), `bloomery-${fingerprint(directory)}`);
    fs.mkdirSync(standIn, { recursive: true });
    return lockWithSocket(standIn, directory);
  }
}

/**
 * Creates our socket before looking for others, so if two servers start together, at least one sees
 * the other.
 */
async function lockWithSocket(place: string, directory: string): Promise<Unlock> {
  const ownName = `bloomery-${randomBytes(4).toString('hex')}.lock`;
  const fd = fs.openSync(place, 'r');
  const isShort = Buffer.byteLength(path.join(place, ownName)) <= LONGEST_SOCKET_PATH_BYTES;
  const shortPlace = isShort ? place : `/proc/self/fd/${fd}`;
  let server: net.Server | undefined;
  const unlock = (): void => {
    server?.close();
    fs.closeSync(fd);
  };
  try {
    server = await listen(path.join(shortPlace, ownName));
    for (const name of fs.readdirSync(place)) {
      if (name === ownName || !LOCK_NAME.test(name)) continue;
      if (await isListening(path.join(shortPlace, name))) throw inUse(directory);
      fs.rmSync(path.join(place, name), { force: true });
    }
    return unlock;
  } catch (error) {
    unlock();
    throw error;
  }
}

async function lockWithPipe(directory: string): Promise<Unlock> {
  try {
    const server = await listen(`\\\\.\\pipe\\bloomery-${fingerprint(directory)}`);
    return () => server.close();
  } catch (error) {
    throw codeOf(error) === 'EADDRINUSE' ? inUse(directory) : error;
  }
}

async function listen(socketPath: string): Promise<net.Server> {
  const server = net.createServer((socket) => socket.destroy());
  // Writable by all, or a server run by another user could not tell a stale lock from a live one.
  await once(server.listen({ path: socketPath, writableAll: true }), 'listening');
  return server.unref();
}

export async function isListening(socketPath: string): Promise<boolean> {
  const socket = net.connect(socketPath);
  try {
    await once(socket, 'connect');
    return true;
  } catch (error) {
    return !['ECONNREFUSED', 'ENOENT', 'ENOTSOCK'].includes(codeOf(error) ?? '');
  } finally {
    socket.destroy();
  }
}

function fingerprint(directory: string): string {
  return createHash('sha256').update(fs.realpathSync(directory)).digest('hex').slice(0, 16);
}

function inUse(directory: string): StorageError {
  return new StorageError(
    `${directory} is locked: another Bloomery server is using that directory`,
  );
}
