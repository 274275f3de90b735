// Rebuilds a store at the start: the snapshot, then the log from where the snapshot was taken.

import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { FormatError, UnsupportedError } from '../../filters/errors.ts';
import type { Steps } from '../../kernel/index.ts';
import { quote } from '../../protocol/quoting.ts';
import { discardFile } from '../disk/files.ts';
import { StorageError } from '../errors.ts';
import type { Database } from '../keyspace/database.ts';
import type { Store } from '../keyspace/store.ts';
import { AppendLog } from '../log/append-log.ts';
import { FILE_HEADER_BYTES, type LogPoint } from '../log/format.ts';
import { listLogs, type Replayer, replayLog, type StoredLog } from '../log/replay.ts';
import type { Logger } from '../logger.ts';
import { type LoadedKey, loadRdb, type RdbSummary, storeKey } from '../rdb/load.ts';
import { LOG_POINT_AUX, recordedLogPoint } from '../snapshot/log-point.ts';

/** Where Redis keeps its own log, which may hold writes that its dump.rdb lacks. */
const REDIS_LOG_NAMES = ['appendonlydir', 'appendonly.aof'];

export interface Recovered {
  readonly log: AppendLog;
  readonly snapshot: RdbSummary | undefined;
}

export function* recover(
  snapshotPath: string,
  store: Store,
  replay: Replayer,
  logger: Logger,
): Steps<Recovered> {
  const directory = path.dirname(snapshotPath);
  const snapshot = fs.existsSync(snapshotPath)
    ? yield* loadSnapshot(snapshotPath, store)
    : undefined;
  const logs = listLogs(directory, logger);
  if (logs.length === 0 && !snapshot?.aux.has(LOG_POINT_AUX)) refuseRedisLog(directory);

  const start = snapshot
    ? pointOf(snapshot)
    : { history: logs[0]?.start.history ?? randomHistory(), position: 0 };
  const needed = logs.filter((log) => !isCoveredBy(start, log));
  let { position } = start;
  for (const log of needed) {
    if (log.start.history !== start.history || log.start.position !== position) {
      throw gapBefore(log, snapshot ? snapshotPath : undefined);
    }
    position = yield* replayLog(log, log === needed.at(-1), replay, logger);
  }

  // A file with no complete frame is removed too, since the next file will have the same name.
  const kept = needed.filter((log) => log.start.position < position);
  for (const log of logs) if (!kept.includes(log)) discardFile(log.path);
  const end = { history: start.history, position };
  return {
    snapshot,
    log: new AppendLog(
      directory,
      end,
      start.position,
      kept.map((log) => log.path),
    ),
  };
}

/** The database for a key from a file, once it is clear that the key fits there. */
export function databaseFor(store: Store, { database: index, key }: LoadedKey): Database {
  const database = store.databases[index];
  if (!database)
    throw new UnsupportedError(`it uses database ${index}: raise the "databases" setting`);
  database.ensureRoomFor(key);
  return database;
}

function* loadSnapshot(file: string, store: Store): Steps<RdbSummary> {
  const summary = yield* loadRdb(file, store.heap, (loaded) => {
    const database = databaseFor(store, loaded);
    if (database.get(loaded.key))
      throw new FormatError(`the key ${quote(loaded.key.slice(0, 128))} comes twice`);
    storeKey(database, loaded);
  });
  const skipped = summary.describeSkipped();
  if (skipped) {
    throw new StorageError(
      `${file} also holds ${skipped}, which the next save would drop. To take only its filters, ` +
        'move it out of the data directory and start with --import-rdb FILE',
    );
  }
  return summary;
}

/** A file from elsewhere starts a history of its own, at 1: only an empty store starts at 0. */
function pointOf({ aux, checksum }: RdbSummary): LogPoint {
  return recordedLogPoint(aux) ?? { history: checksum.toString(16).padStart(16, '0'), position: 1 };
}

function randomHistory(): string {
  return randomBytes(8).toString('hex');
}

/** True of a file that a crash left behind between a snapshot and its clean-up. */
function isCoveredBy(snapshot: LogPoint, { start, usedBytes }: StoredLog): boolean {
  return (
    start.history === snapshot.history &&
    start.position + usedBytes - FILE_HEADER_BYTES <= snapshot.position
  );
}

function gapBefore(log: StoredLog, snapshotPath: string | undefined): StorageError {
  const base = snapshotPath
    ? `${snapshotPath} and the logs before it`
    : 'an empty directory (the snapshot is missing)';
  return new StorageError(
    `${log.path} does not follow on from ${base}, so writes are missing or belong to other data. ` +
      'Put back the files it was written with; or, to start without its writes, move it and any later .aof files away',
  );
}

function refuseRedisLog(directory: string): void {
  const found = REDIS_LOG_NAMES.map((name) => path.join(directory, name)).find(fs.existsSync);
  if (!found) return;
  throw new StorageError(
    `${found} is Redis's own log, and may hold writes that no snapshot has. Run SAVE in Redis, ` +
      'then copy only its dump.rdb into an empty directory',
  );
}
