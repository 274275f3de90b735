import fs from 'node:fs';
import path from 'node:path';
import {
  closeInBackground,
  discardFile,
  syncDirectory,
  syncDirectoryInBackground,
  syncInBackground,
  writeFully,
} from '../disk/files.ts';
import { encodeFileHeader, type LogPoint, logFileName } from './format.ts';

/** One file of the log, being written. Bytes that could not be written stay queued for a retry. */
export class LogFile {
  readonly path: string;
  /**
   * After a failed sync the operating system may have dropped the data, so no later sync can clear
   * this.
   */
  syncFailure: unknown;
  private fd: number | undefined;
  private unwritten: Uint8Array[];
  private writtenBytes = 0;
  private syncedBytes = 0;
  private syncing: Promise<void> | undefined;

  constructor(
    private readonly directory: string,
    readonly start: LogPoint,
  ) {
    this.path = path.join(directory, logFileName(start.position));
    this.unwritten = [encodeFileHeader(start)];
  }

  /** Queues bytes for `write`, which must be called while they are still valid. */
  enqueue(...buffers: Uint8Array[]): void {
    this.unwritten.push(...buffers);
  }

  /** Copies the queued bytes, since the caller is about to reuse its buffer. */
  keepQueued(): void {
    if (this.unwritten.length > 1) this.unwritten = [Buffer.concat(this.unwritten)];
  }

  /** A failed write may leave part of a frame. The next attempt writes over it. */
  write(): void {
    if (this.unwritten.length === 0) return;
    this.fd ??= fs.openSync(this.path, 'w');
    writeFully(this.fd, this.unwritten, this.writtenBytes);
    for (const buffer of this.unwritten) this.writtenBytes += buffer.length;
    this.unwritten = [];
  }

  sync(): void {
    if (this.fd === undefined || this.syncedBytes === this.writtenBytes) return;
    try {
      fs.fdatasyncSync(this.fd);
      if (this.syncedBytes === 0) syncDirectory(this.directory);
      this.syncedBytes = this.writtenBytes;
    } catch (error) {
      this.syncFailure = error;
    }
  }

  syncInBackground(): void {
    if (this.fd === undefined || this.syncedBytes === this.writtenBytes) return;
    this.syncing ??= this.syncUpTo(this.fd, this.writtenBytes);
  }

  close(): void {
    const { fd } = this;
    this.fd = undefined;
    if (fd !== undefined) Promise.resolve(this.syncing).then(() => closeInBackground(fd));
  }

  discard(): void {
    discardFile(this.path);
    this.close();
  }

  private async syncUpTo(fd: number, sizeBytes: number): Promise<void> {
    try {
      await syncInBackground(fd);
      if (this.syncedBytes === 0) await syncDirectoryInBackground(this.directory);
      this.syncedBytes = Math.max(this.syncedBytes, sizeBytes);
    } catch (error) {
      this.syncFailure = error;
    }
    this.syncing = undefined;
  }
}
