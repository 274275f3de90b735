// The longest lease that this server, or a primary of it, has ever granted. After a restart or a
// promotion such a lease may still be out, and nobody knows who has it.

import fs from 'node:fs';
import path from 'node:path';
import { LONGEST_LEASE_MS } from '../../client/held-lease.ts';
import { temporaryPath } from '../../storage/disk/data-directory.ts';
import { syncDirectory } from '../../storage/disk/files.ts';
import { StorageError } from '../../storage/errors.ts';

const NAME = 'bloomery-leases';

/** 0 if there is no file. */
export function readLongestLease(directory: string): number {
  const file = path.join(directory, NAME);
  const sizeBytes = fs.statSync(file, { throwIfNoEntry: false })?.size;
  if (sizeBytes === undefined) return 0;
  const [, ms] = (sizeBytes < 64 && /^1 (\d+)\s*$/.exec(fs.readFileSync(file, 'latin1'))) || [];
  if (Number(ms) <= LONGEST_LEASE_MS) return Number(ms);
  throw new StorageError(
    `${file} is damaged, or from a newer Bloomery. Wait a minute for any lease to end, and delete it`,
  );
}

export function writeLongestLease(directory: string, ms: number): void {
  const temporary = temporaryPath(directory);
  const fd = fs.openSync(temporary, 'wx');
  try {
    fs.writeFileSync(fd, `1 ${ms}\n`);
    fs.fsyncSync(fd);
    fs.renameSync(temporary, path.join(directory, NAME));
  } finally {
    fs.closeSync(fd);
    fs.rmSync(temporary, { force: true });
  }
  syncDirectory(directory);
}
