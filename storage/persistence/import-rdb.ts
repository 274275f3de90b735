import fs from 'node:fs';
import type { Steps } from '../../kernel/index.ts';
import { quote } from '../../protocol/quoting.ts';
import { messageOf, StorageError } from '../errors.ts';
import type { Store } from '../keyspace/store.ts';
import type { Logger } from '../logger.ts';
import { type LoadedKey, loadRdb, releaseKey, storeKey } from '../rdb/load.ts';
import { databaseFor } from './recovery.ts';

/** Refuses a file that cannot be read, or that our own snapshots would replace. */
export function checkImportPath(file: string, snapshotPath: string): void {
  try {
    fs.accessSync(file, fs.constants.R_OK);
  } catch (error) {
    throw new StorageError(`cannot import ${file}: ${messageOf(error)}`);
  }
  if (fs.existsSync(snapshotPath) && fs.realpathSync(snapshotPath) === fs.realpathSync(file)) {
    throw new StorageError(
      `cannot import ${file}: snapshots would replace it. Move it, or choose another dir`,
    );
  }
}

/**
 * Adds the filters of any RDB file to a store, and returns the file's checksum. A file whose
 * checksum is `lastImported` is left out, so that a restart with the same settings loses nothing.
 */
export function* importRdb(
  file: string,
  store: Store,
  lastImported: string | undefined,
  logger: Logger,
): Steps<string> {
  const keys: LoadedKey[] = [];
  const summary = yield* loadRdb(file, store.heap, (loaded) => {
    databaseFor(store, loaded);
    keys.push(loaded);
  });
  const checksum = summary.checksum.toString(16);
  if (checksum === lastImported) {
    keys.forEach(releaseKey);
    logger.notice(`${file} was imported before, and is left out`);
    return checksum;
  }
  for (const loaded of keys) {
    const database = databaseFor(store, loaded);
    if (database.get(loaded.key)) {
      throw new StorageError(
        `cannot import ${file}: the key ${quote(loaded.key.slice(0, 128))} exists here already. ` +
          'Delete or rename it first, or import into an empty directory',
      );
    }
    storeKey(database, loaded);
    yield;
  }
  const skipped = summary.describeSkipped();
  logger.warning(
    `imported ${summary.filters} filters from ${file}; stepped over ${skipped || 'nothing'}`,
  );
  return checksum;
}
