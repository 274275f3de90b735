import { inRanges, type Steps } from '../../kernel/index.ts';
import { discardFile } from '../disk/files.ts';
import { type Commands, keptPartsOf, lengthOf } from '../recording.ts';
import {
  encodeFrameHeader,
  FRAME_HEADER_BYTES,
  frameChecksum,
  frameChecksumInSteps,
  type LogPoint,
} from './format.ts';
import { LogFile } from './log-file.ts';

/** Syncing as we go keeps the operating system from blocking a write until the disk has caught up. */
const SYNC_INTERVAL_BYTES = 16 * 1024 * 1024;

/** The writes since the last snapshot, in files that each begin where the one before ends. */
export class AppendLog {
  private readonly history: string;
  private position: number;
  private files: LogFile[] = [];
  /** The file that takes frames. It is created by the first of them, so no log is ever empty. */
  private current: LogFile | undefined;
  private writeFailure: unknown;

  constructor(
    private readonly directory: string,
    end: LogPoint,
    /** Where the last snapshot was taken. */
    private snapshotPosition: number,
    /** The files that were replayed at the start. */
    private replayedPaths: readonly string[],
  ) {
    this.history = end.history;
    this.position = end.position;
  }

  get sizeBytes(): number {
    return this.position - this.snapshotPosition;
  }

  /** Where the last frame ends, once it has been written. */
  get end(): LogPoint {
    return { history: this.history, position: this.position };
  }

  /** Why some write is not safely in the log, if one is not. */
  get failure(): unknown {
    return this.writeFailure ?? this.syncFailure;
  }

  /** Only a snapshot clears this. */
  get syncFailure(): unknown {
    for (const file of this.files) if (file.syncFailure) return file.syncFailure;
    return undefined;
  }

  /** Writes one frame, without syncing. If that fails, the frame is kept for `write` to retry. */
  append(commands: Buffer): void {
    const { file, position } = this.placeFrame(commands.length);
    file.enqueue(encodeFrameHeader(commands.length, frameChecksum(commands, position)), commands);
    this.write();
    file.keepQueued();
  }

  /**
   * Gives a frame its place at once, and returns the steps that write it. No other frame may be
   * written until they have run.
   */
  appendInSteps(commands: Commands): Steps {
    const length = lengthOf(commands);
    const { file, position } = this.placeFrame(length);
    return this.writeFrame(file, position, length, keptPartsOf(commands));
  }

  private placeFrame(length: number): { file: LogFile; position: number } {
    const { history, position } = this;
    if (!this.current) {
      this.current = new LogFile(this.directory, { history, position });
      this.files.push(this.current);
    }
    this.position += FRAME_HEADER_BYTES + length;
    return { file: this.current, position };
  }

  private *writeFrame(
    file: LogFile,
    position: number,
    length: number,
    parts: readonly Buffer[],
  ): Steps {
    file.enqueue(encodeFrameHeader(length, yield* frameChecksumInSteps(parts, position)));
    let unsyncedBytes = 0;
    for (const part of parts) {
      yield* inRanges(part.length, (start, end) => {
        file.enqueue(part.subarray(start, end));
        this.write();
        unsyncedBytes += end - start;
        if (unsyncedBytes < SYNC_INTERVAL_BYTES) return;
        file.syncInBackground();
        unsyncedBytes = 0;
      });
      yield;
    }
  }

  /** Writes each file's queued bytes, in order. */
  write(): void {
    try {
      for (const file of this.files) file.write();
      this.writeFailure = undefined;
    } catch (error) {
      this.writeFailure = error;
    }
  }

  sync(): void {
    for (const file of this.files) file.sync();
  }

  syncInBackground(): void {
    for (const file of this.files) file.syncInBackground();
  }

  /** Ends the current file, and returns the point for a snapshot that starts now. */
  cut(): LogPoint {
    this.current?.syncInBackground();
    this.current = undefined;
    return this.end;
  }

  /** Removes the files that a durable snapshot, taken at a cut, has made needless. */
  discardBefore({ position }: LogPoint): void {
    for (const path of this.replayedPaths) discardFile(path);
    for (const file of this.files) if (file.start.position < position) file.discard();
    this.replayedPaths = [];
    this.files = this.files.filter((file) => file.start.position >= position);
    this.snapshotPosition = Math.max(this.snapshotPosition, position);
    this.write();
  }

  close(): void {
    for (const file of this.files) file.close();
    this.files = [];
    this.current = undefined;
  }
}
