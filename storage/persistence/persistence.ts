import path from 'node:path';
import type { Steps } from '../../kernel/index.ts';
import { messageOf } from '../errors.ts';
import type { Store } from '../keyspace/store.ts';
import type { AppendLog } from '../log/append-log.ts';
import { LogQueue } from '../log/log-queue.ts';
import type { Replayer } from '../log/replay.ts';
import type { Logger } from '../logger.ts';
import { type SaveReason, Saver } from '../snapshot/saver.ts';
import { checkImportPath, importRdb } from './import-rdb.ts';
import { recover } from './recovery.ts';

const SYNC_INTERVAL_MS = 1000;
const RETRY_INTERVAL_MS = 2000;
/** Our own aux fields pass from one snapshot to the next. */
const CARRIED_AUX_PREFIX = 'bloomery-';
const IMPORTED_AUX = 'bloomery-imported';

/** Save once this many changes have been made and this long has passed since the last save. */
export interface SaveRule {
  readonly seconds: number;
  readonly changes: number;
}

export interface PersistenceSettings {
  readonly dir: string;
  readonly dbfilename: string;
  readonly save: readonly SaveRule[];
  readonly 'stop-writes-on-bgsave-error': boolean;
  readonly appendonly: boolean;
  readonly appendfsync: 'always' | 'everysec' | 'no';
  readonly 'auto-aof-rewrite-percentage': number;
  readonly 'auto-aof-rewrite-min-size': number;
  readonly 'import-rdb': string;
}

/** Decides when the log syncs and when snapshots are taken, and whether writes are safe to take. */
export class Persistence {
  /** A snapshot to take as soon as none is under way. */
  scheduled: SaveReason | undefined;
  readonly queue: LogQueue;
  /** The number of the first snapshot that will hold the data after it was last replaced. */
  private firstWholeSave = 0;
  private lastSyncAtMs = 0;
  private reportedFailure = false;
  private isClosed = false;

  private constructor(
    private readonly settings: PersistenceSettings,
    private readonly store: Store,
    readonly log: AppendLog,
    readonly saver: Saver,
    private readonly logger: Logger,
  ) {
    this.queue = new LogQueue(log, store.slicer, () => settings.appendfsync === 'always');
  }

  /** Loads the directory into an empty store. */
  static *open(
    settings: PersistenceSettings,
    store: Store,
    replay: Replayer,
    logger: Logger,
  ): Steps<Persistence> {
    const snapshotPath = path.join(settings.dir, settings.dbfilename);
    const importPath = settings['import-rdb'];
    if (importPath) checkImportPath(importPath, snapshotPath);

    const { log, snapshot } = yield* recover(snapshotPath, store, replay, logger);
    const saver = new Saver(snapshotPath, store, log, logger, snapshot?.sizeBytes ?? 0);
    for (const [name, value] of snapshot?.aux ?? [])
      if (name.startsWith(CARRIED_AUX_PREFIX)) saver.aux[name] = value;
    const before = saver.aux[IMPORTED_AUX];
    const imported = importPath ? yield* importRdb(importPath, store, before, logger) : before;
    if (imported) saver.aux[IMPORTED_AUX] = imported;
    if (imported !== before) saver.save();

    const persistence = new Persistence(settings, store, log, saver, logger);
    if (settings.appendonly) persistence.startLog();
    return persistence;
  }

  get unsavedChanges(): number {
    return this.store.writes.changes - this.saver.savedChanges;
  }

  get isLogging(): boolean {
    return this.store.writes.sinks.has(this.queue.append);
  }

  /** Whether the files describe data that has since been replaced, so the log cannot go on. */
  get isBehind(): boolean {
    return this.saver.saves < this.firstWholeSave;
  }

  /** The error for writes that the log has not taken, while there are any. */
  get logRefusal(): string | undefined {
    const failure = this.isLogging && this.log.failure;
    return failure ? `MISCONF Errors writing to the AOF file: ${messageOf(failure)}` : undefined;
  }

  /** The error for any new write, while the disk cannot be trusted with it. */
  get writeRefusal(): string | undefined {
    const { failure } = this.saver;
    if (this.isBehind)
      return `MISCONF The copy from the former primary is not on disk yet${failure ? `: ${failure}` : ''}`;
    if (
      !failure ||
      this.settings.save.length === 0 ||
      !this.settings['stop-writes-on-bgsave-error']
    ) {
      return this.logRefusal;
    }
    return `MISCONF The last snapshot failed, so writes are refused until one succeeds (stop-writes-on-bgsave-error): ${failure}`;
  }

  /**
   * Applies a change of `appendonly`. A log can only continue a snapshot, so one is saved first.
   */
  applyLogSetting(): void {
    if (this.settings.appendonly === this.isLogging) return;
    if (this.settings.appendonly) {
      this.saver.save();
      this.startLog();
    } else {
      this.syncLog();
      this.store.writes.sinks.delete(this.queue.append);
    }
  }

  /** Changes the whole data set without logging it. Until it is saved, a crash brings back the old one. */
  replaceData(replace: () => void): void {
    this.store.writes.flush();
    this.saver.cancel();
    replace();
    this.store.writes.changes++;
    if (!this.keepsData) return;
    this.firstWholeSave = this.saver.saves + 1;
    void this.saver.saveInBackground('replica');
  }

  /** Takes a snapshot for the sake of its auxiliary fields, which the log does not hold. */
  saveAuxSoon(): void {
    if (this.keepsData) this.scheduled ??= 'replica';
  }

  /** Call several times a second. */
  tick(): void {
    const nowMs = this.store.clock();
    if (this.log.failure) this.log.write();
    this.reportLogState();
    if (
      this.settings.appendfsync === 'everysec' &&
      Math.abs(nowMs - this.lastSyncAtMs) >= SYNC_INTERVAL_MS
    ) {
      this.lastSyncAtMs = nowMs;
      this.log.syncInBackground();
    }
    if (this.dueReason()) this.store.locks.betweenWrites(this.saveIfDue);
  }

  private dueReason(): SaveReason | undefined {
    return this.saver.job ? undefined : (this.scheduled ?? this.reasonToSave(this.store.clock()));
  }

  private readonly saveIfDue = (): void => {
    const reason = !this.isClosed && this.dueReason();
    if (!reason) return;
    this.scheduled = undefined;
    void this.saver.saveInBackground(reason);
  };

  /** Makes the data safe for an exit. Throws if something that should be kept is not on disk. */
  prepareToStop(save = this.settings.save.length > 0 || this.isBehind): void {
    this.syncLog();
    if (save) this.saver.save();
    else if (this.logRefusal) throw this.log.failure;
  }

  close(): void {
    this.isClosed = true;
    this.saver.cancel();
    this.store.writes.sinks.delete(this.queue.append);
    this.queue.finish();
    this.log.close();
  }

  private get keepsData(): boolean {
    return this.isLogging || this.settings.save.length > 0;
  }

  private startLog(): void {
    this.store.writes.cut();
    this.store.writes.sinks.add(this.queue.append);
  }

  private syncLog(): void {
    this.store.writes.flush();
    this.queue.finish();
    this.log.write();
    this.log.sync();
  }

  private reportLogState(): void {
    const { failure } = this.log;
    if (Boolean(failure) === this.reportedFailure) return;
    this.reportedFailure = Boolean(failure);
    this.logger.warning(
      failure
        ? `the log has failed, so writes are refused: ${messageOf(failure)}`
        : 'the log works again',
    );
  }

  private reasonToSave(nowMs: number): SaveReason | undefined {
    const { settings, saver, log } = this;
    if (saver.failure && Math.abs(nowMs - saver.lastAttemptAtMs) < RETRY_INTERVAL_MS)
      return undefined;
    if (log.syncFailure || this.isBehind || (saver.failure && settings.save.length > 0))
      return 'recovery';

    const isDue = ({ seconds, changes }: SaveRule): boolean =>
      this.unsavedChanges >= Math.max(changes, 1) && nowMs - saver.lastSaveAtMs >= seconds * 1000;
    if (settings.save.some(isDue)) return 'save rule';

    const share = settings['auto-aof-rewrite-percentage'] / 100;
    const limitBytes = Math.max(settings['auto-aof-rewrite-min-size'], share * saver.sizeBytes);
    return share > 0 && log.sizeBytes > limitBytes ? 'log size' : undefined;
  }
}
