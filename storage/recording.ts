import { CommandWriter } from '../protocol/command-writer.ts';

/** An argument this long is referred to, rather than copied, if it will not change. */
const ATTACHED_BYTES = 64 * 1024;

/** Writes that have been recorded as commands, and are yet to reach the log and the replicas. */
export class Recording extends CommandWriter {
  /** The database that the commands have selected. */
  database = -1;
  transaction: 'none' | 'empty' | 'begun' = 'none';
  hasWriteThatRedisLacks = false;

  /** A recording `isPrivate` to one command that runs in slices, whose arguments never change. */
  constructor(readonly isPrivate: boolean) {
    super();
  }

  /** Writes any MULTI or SELECT that the next command needs. */
  begin(database: number): void {
    if (this.transaction === 'empty') {
      this.command(['MULTI']);
      this.transaction = 'begun';
    }
    if (this.database !== database) {
      this.command(['SELECT', database]);
      this.database = database;
    }
  }

  endTransaction(): void {
    if (this.transaction === 'begun') this.command(['EXEC']);
    this.transaction = 'none';
  }

  override raw(source: Uint8Array, start = 0, end = source.length): void {
    if (end - start >= ATTACHED_BYTES && this.isPrivate)
      this.attach(Buffer.from(source.buffer, source.byteOffset + start, end - start));
    else super.raw(source, start, end);
  }

  /** Moves another recording's commands to the end of this one. */
  take(other: Recording): void {
    if (other.parts.length === 0) this.raw(other.bytes, 0, other.length);
    else for (const part of other.takeParts()) this.attach(part);
    if (other.database >= 0) this.database = other.database;
    this.hasWriteThatRedisLacks ||= other.hasWriteThatRedisLacks;
  }

  /** What was written from `position` on. */
  since(position: number): Commands {
    let wantedBytes = this.position - position;
    if (wantedBytes <= this.length) return this.view().subarray(this.length - wantedBytes);
    this.seal();
    let first = this.parts.length;
    while (wantedBytes > 0) wantedBytes -= this.parts[--first].length;
    return [this.parts[first].subarray(-wantedBytes), ...this.parts.slice(first + 1)];
  }
}

/**
 * Whole commands. One buffer is valid only during the call that it is passed to. A list is for a
 * write too long to copy, and its buffers may be kept.
 */
export type Commands = Buffer | readonly Buffer[];

export function partsOf(commands: Commands): readonly Buffer[] {
  return Buffer.isBuffer(commands) ? [commands] : commands;
}

/** The same bytes, in buffers that may be kept. */
export function keptPartsOf(commands: Commands): readonly Buffer[] {
  return Buffer.isBuffer(commands) ? [Buffer.from(commands)] : commands;
}

export function lengthOf(commands: Commands): number {
  return Buffer.isBuffer(commands)
    ? commands.length
    : commands.reduce((sum, part) => sum + part.length, 0);
}
