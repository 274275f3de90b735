import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { codeOf, messageOf, StorageError } from '../errors.ts';
import type { Logger } from '../logger.ts';
import { discardFile } from './files.ts';
import { lockDirectory, type Unlock } from './lock.ts';

const TEMPORARY_NAME = /^temp-[0-9a-f]{12}\.rdb$/;

/** A new name for a snapshot that is being written. */
export function temporaryPath(directory: string): string {
  return path.join(directory, `temp-${randomBytes(6).toString('hex')}.rdb`);
}

/** Checks that the directory is writable, locks it, and clears out what a crash left behind. */
export async function claimDirectory(directory: string, logger: Logger): Promise<Unlock> {
  try {
    const probe = temporaryPath(directory);
    fs.writeFileSync(probe, '', { flag: 'wx' });
    fs.rmSync(probe, { force: true });
  } catch (error) {
    const reason =
      codeOf(error) === 'ENOENT' ? 'it does not exist' : messageOf(error).split(',')[0];
    throw new StorageError(`cannot write to the directory ${directory}: ${reason}`);
  }
  const unlock = await lockDirectory(directory, logger);
  for (const name of fs.readdirSync(directory)) {
    if (TEMPORARY_NAME.test(name)) discardFile(path.join(directory, name));
  }
  return unlock;
}

/** Holds the identity of a cluster's node. */
export const NODE_FILE = 'cluster-node.json';
