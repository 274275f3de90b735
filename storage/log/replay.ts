import fs from 'node:fs';
import path from 'node:path';
import { checkFormat, FormatError, UnsupportedError } from '../../filters/errors.ts';
import type { Steps } from '../../kernel/index.ts';
import { gather, PIECE_BYTES, Source } from '../disk/source.ts';
import { messageOf, StorageError } from '../errors.ts';
import type { Logger } from '../logger.ts';
import {
  decodeFileHeader,
  decodeFrameHeader,
  FILE_HEADER_BYTES,
  FRAME_HEADER_BYTES,
  frameChecksum,
  isLogFileName,
  type LogPoint,
} from './format.ts';

/** Runs the commands of one frame, and throws if one fails. */
export type Replayer = (commands: Buffer) => Steps;

export interface StoredLog {
  readonly path: string;
  readonly start: LogPoint;
  /** The size without trailing zeros, which a power cut can leave in place of unwritten data. */
  readonly usedBytes: number;
}

/** The log files in a directory, oldest first. One that holds no whole header is removed. */
export function listLogs(directory: string, logger: Logger): StoredLog[] {
  const paths = fs
    .readdirSync(directory)
    .filter(isLogFileName)
    .sort()
    .map((name) => path.join(directory, name));
  return paths.flatMap((file) => {
    const fd = fs.openSync(file, 'r');
    try {
      const usedBytes = sizeWithoutZeros(fd);
      if (usedBytes > FILE_HEADER_BYTES) {
        return [
          {
            path: file,
            start: decodeFileHeader(Source.ofFile(fd).take(FILE_HEADER_BYTES)),
            usedBytes,
          },
        ];
      }
      logger.warning(`${file} was torn before its first write, and is removed`);
      fs.unlinkSync(file);
      return [];
    } catch (error) {
      throw explain(error, file, 0);
    } finally {
      fs.closeSync(fd);
    }
  });
}

/** Replays a file and returns the position it ends at. Only the last file may have a torn tail. */
export function* replayLog(
  log: StoredLog,
  isLast: boolean,
  replay: Replayer,
  logger: Logger,
): Steps<number> {
  const fd = fs.openSync(log.path, 'r+');
  let offset = FILE_HEADER_BYTES;
  const position = (): number => log.start.position + offset - FILE_HEADER_BYTES;
  try {
    const source = Source.ofFile(fd, { sizeBytes: log.usedBytes });
    source.take(FILE_HEADER_BYTES);
    for (
      let commands = readFrame(source, position());
      commands;
      commands = readFrame(source, position())
    ) {
      yield* replay(commands);
      offset = source.offset;
    }
    const tornBytes = fs.fstatSync(fd).size - offset;
    if (tornBytes > 0) {
      checkFormat(isLast, 'it ends inside a frame, though later log files follow');
      logger.warning(
        `${log.path} has a torn tail: cutting off ${tornBytes} bytes at offset ${offset}`,
      );
      fs.ftruncateSync(fd, offset);
    }
    // A killed process may have left this file unsynced. Sync it now, or a power cut could keep a
    // later file and lose the end of this one.
    fs.fdatasyncSync(fd);
    return position();
  } catch (error) {
    throw explain(error, log.path, offset);
  } finally {
    fs.closeSync(fd);
  }
}

/** The next frame's commands, or undefined if the file ends before they do. */
function readFrame(source: Source, position: number): Buffer | undefined {
  if (source.remainingBytes < FRAME_HEADER_BYTES) return undefined;
  const { length, checksum } = decodeFrameHeader(source.take(FRAME_HEADER_BYTES));
  if (source.remainingBytes < length) return undefined;
  const commands =
    length <= PIECE_BYTES ? source.take(length) : gather(source.pieces(length), length);
  checkFormat(frameChecksum(commands, position) === checksum, "a frame's checksum does not match");
  return commands;
}

function sizeWithoutZeros(fd: number): number {
  const piece = Buffer.alloc(PIECE_BYTES);
  for (let end = fs.fstatSync(fd).size; end > 0; end -= PIECE_BYTES) {
    const start = Math.max(0, end - PIECE_BYTES);
    const read = fs.readSync(fd, piece, 0, end - start, start);
    const last = piece.subarray(0, read).findLastIndex((byte) => byte !== 0);
    if (last >= 0) return start + last + 1;
  }
  return 0;
}

function explain(error: unknown, file: string, offset: number): StorageError {
  if (!(error instanceof FormatError) || error instanceof UnsupportedError) {
    return new StorageError(`${file} cannot be replayed at offset ${offset}: ${messageOf(error)}`);
  }
  return new StorageError(
    `${file} is damaged at offset ${offset}: ${error.message}. To recover, restore a backup; or give up ` +
      `the writes from there on: keep a copy of the directory, run "truncate -s ${offset} ${file}", ` +
      'remove any later .aof files, and add the lost items again',
  );
}
