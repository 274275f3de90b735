// Takes a primary's snapshot. The old data stays until all of the new has arrived and passed its
// checks.

import fs from 'node:fs';
import { temporaryPath } from '../../storage/disk/data-directory.ts';
import { discardFile } from '../../storage/disk/files.ts';
import type { Store } from '../../storage/keyspace/store.ts';
import { databaseFor } from '../../storage/persistence/recovery.ts';
import {
  type LoadedKey,
  loadRdb,
  type RdbSummary,
  releaseKey,
  storeKey,
} from '../../storage/rdb/load.ts';
import { runInSlices } from '../../storage/steps.ts';
import type { PrimarySocket } from './primary-socket.ts';

export interface Copy {
  readonly keys: readonly LoadedKey[];
  readonly summary: RdbSummary;
}

/** `check` may throw, to refuse the copy. */
export async function receiveCopy(
  primary: PrimarySocket,
  directory: string,
  store: Store,
  signal: AbortSignal,
  check: (copy: Copy) => void,
): Promise<Copy> {
  const path = temporaryPath(directory);
  const keys: LoadedKey[] = [];
  try {
    // Created at once, so that no file appears in the directory after the server has stopped.
    fs.writeFileSync(path, '', { flag: 'wx' });
    await fs.promises.writeFile(path, snapshotPieces(primary), { flag: 'r+' });
    const loading = loadRdb(path, store.heap, (loaded) => {
      keys.push(loaded);
      databaseFor(store, loaded);
    });
    const summary = await runInSlices(loading, signal);
    signal.throwIfAborted();
    check({ keys, summary });
    return { keys, summary };
  } catch (error) {
    keys.forEach(releaseKey);
    throw error;
  } finally {
    discardFile(path);
  }
}

/** Replaces everything in the store, in one step. */
export function installCopy({ keys }: Copy, store: Store): void {
  store.clear();
  for (const loaded of keys) storeKey(store.databases[loaded.database], loaded);
}

/** A snapshot either starts with its length or, in a diskless sync, ends with a 40-byte marker. */
async function* snapshotPieces(primary: PrimarySocket): AsyncGenerator<Buffer> {
  const header = await primary.readLine();
  const [, length, mark] = /^\$(?:(\d+)|EOF:(.{40}))$/.exec(header) ?? [];
  if (mark) {
    yield* piecesBefore(Buffer.from(mark, 'latin1'), primary);
    return;
  }
  if (!length) throw new Error(`the primary sent no snapshot: ${header.slice(0, 200)}`);
  for (let left = Number(length); left > 0; ) {
    const piece = await primary.read(left);
    left -= piece.length;
    yield piece;
  }
}

async function* piecesBefore(mark: Buffer, primary: PrimarySocket): AsyncGenerator<Buffer> {
  // The mark may be split between reads, so that many bytes are always held back.
  for (let held: Buffer = Buffer.alloc(0); ; ) {
    const bytes = Buffer.concat([held, await primary.read()]);
    const at = bytes.indexOf(mark);
    if (at >= 0) {
      primary.unshift(bytes.subarray(at + mark.length));
      yield bytes.subarray(0, at);
      return;
    }
    held = bytes.subarray(-mark.length);
    yield bytes.subarray(0, bytes.length - held.length);
  }
}
