import fs from 'node:fs';
import path from 'node:path';
import { temporaryPath } from '../disk/data-directory.ts';
import { syncDirectory, syncDirectoryInBackground, withoutStalling } from '../disk/files.ts';
import { messageOf } from '../errors.ts';
import type { Store } from '../keyspace/store.ts';
import type { AppendLog } from '../log/append-log.ts';
import type { LogPoint } from '../log/format.ts';
import type { Logger } from '../logger.ts';
import type { Aux } from './capture.ts';
import { logPointAux } from './log-point.ts';
import { Snapshot } from './snapshot.ts';

/**
 * Who asked for a background snapshot. They all write the same file, and all discard the log that
 * it covers.
 */
export type SaveReason =
  'BGSAVE' | 'BGREWRITEAOF' | 'save rule' | 'log size' | 'recovery' | 'replica';

interface Job {
  readonly snapshot: Snapshot;
  readonly point: LogPoint;
  readonly changes: number;
  readonly startedAtMs: number;
  readonly reason: SaveReason | undefined;
}

/**
 * Replaces the snapshot file, safely against a crash at any step: cut the log, write and sync a
 * temporary file, rename it, sync the directory, and only then remove the log before the cut.
 */
export class Saver {
  /** Why the latest attempt failed, if it did. */
  failure: string | undefined;
  lastAttemptAtMs = 0;
  lastSaveAtMs: number;
  lastDurationMs: number | undefined;
  saves = 0;
  savedChanges = 0;
  job: Job | undefined;
  /** Fields to carry in every snapshot. */
  readonly aux: Record<string, string> = {};

  constructor(
    readonly path: string,
    private readonly store: Store,
    private readonly log: AppendLog,
    private readonly logger: Logger,
    public sizeBytes: number,
  ) {
    this.lastSaveAtMs = store.clock();
  }

  /** Blocks until the snapshot is durable, and throws if it cannot be. */
  save(): void {
    try {
      const job = this.begin(undefined, {});
      job.snapshot.finishNow();
      this.publish(job);
      syncDirectory(path.dirname(this.path));
      this.succeed(job);
    } catch (error) {
      this.fail(error);
      throw error;
    }
  }

  /**
   * Saves the data as it is at this call. Resolves to false if the save failed, was cancelled, or
   * was replaced by a later one.
   */
  async saveInBackground(reason: SaveReason, aux: Aux = {}): Promise<boolean> {
    let job: Job | undefined;
    try {
      job = this.begin(reason, aux);
      this.logger.notice(`saving in the background (${reason})`);
      await job.snapshot.finishInBackground();
      if (this.job !== job) return false;
      this.publish(job);
      await syncDirectoryInBackground(path.dirname(this.path));
      if (this.job !== job) return false;
      this.succeed(job);
      return true;
    } catch (error) {
      if (this.job === job) this.fail(error);
      return false;
    }
  }

  cancel(): void {
    this.job?.snapshot.close();
    this.job = undefined;
  }

  private begin(reason: SaveReason | undefined, extra: Aux): Job {
    const { store } = this;
    this.cancel();
    store.writes.cut();
    const point = this.log.cut();
    const startedAtMs = store.clock();
    const aux = {
      ctime: String(Math.floor(startedAtMs / 1000)),
      ...this.aux,
      ...logPointAux(point),
      ...extra,
    };
    const snapshot = new Snapshot(store, temporaryPath(path.dirname(this.path)), aux);
    this.job = { snapshot, point, changes: store.writes.changes, startedAtMs, reason };
    return this.job;
  }

  private publish({ snapshot }: Job): void {
    withoutStalling(this.path, () => fs.renameSync(snapshot.path, this.path));
  }

  private succeed(job: Job): void {
    this.cancel();
    this.log.discardBefore(job.point);
    this.failure = undefined;
    this.lastAttemptAtMs = this.lastSaveAtMs = this.store.clock();
    this.lastDurationMs = this.lastSaveAtMs - job.startedAtMs;
    this.savedChanges = job.changes;
    this.sizeBytes = job.snapshot.sizeBytes;
    this.saves++;
    this.logger.notice(
      `saved ${this.sizeBytes} bytes to ${this.path} in ${this.lastDurationMs} ms`,
    );
  }

  private fail(error: unknown): void {
    this.cancel();
    this.failure = messageOf(error);
    this.lastAttemptAtMs = this.store.clock();
    this.logger.warning(`cannot save ${this.path}: ${this.failure}`);
  }
}
