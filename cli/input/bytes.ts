import fs from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { codeOf, messageOf } from '../../storage/errors.ts';
import { Exit, Failure, fail } from '../failure.ts';

/** About as much makes one command. More would load a little faster, but keep other clients waiting. */
const READ_BYTES = 128 * 1024;
/** Files that people take for text, by their first bytes. */
const NOT_TEXT: Record<string, string> = {
  '504b0304': 'a zip archive or an Excel workbook: save it as CSV',
  d0cf11e0: 'an Excel workbook: save it as CSV',
  '28b52ffd': 'compressed with zstd: pipe it through zstdcat',
  fd377a58: 'compressed with xz: pipe it through xzcat',
};

/** A file, or standard input for "-". */
export class InputFile {
  readonly name: string;
  /** 0 for a pipe, which can be read only once. */
  readonly sizeBytes: number;
  readonly isRereadable: boolean;
  /** How much of the file itself, compressed or not, has been read. */
  readBytes = 0;

  constructor(private readonly path: string) {
    this.name = path === '-' ? 'standard input' : path;
    let stats: fs.Stats | undefined;
    try {
      stats = path === '-' ? undefined : fs.statSync(path);
    } catch (error) {
      fail(
        Exit.input,
        `cannot read ${path}: ${codeOf(error) === 'ENOENT' ? 'there is no such file' : messageOf(error)}`,
      );
    }
    this.isRereadable = stats?.isFile() ?? false;
    this.sizeBytes = this.isRereadable ? (stats?.size ?? 0) : 0;
  }

  /** Its bytes, unzipped if they are gzip. */
  async *chunks(): AsyncGenerator<Buffer> {
    try {
      const [head, stored] = await peek(this.stored(), 4);
      const mistake = NOT_TEXT[head.toString('hex', 0, 4)];
      if (mistake) fail(Exit.input, `${this.name} is ${mistake}`);
      const isGzip = head.toString('hex', 0, 3) === '1f8b08';
      yield* isGzip
        ? pipeline(
            Readable.from(stored, { highWaterMark: 1 }),
            createGunzip({ chunkSize: READ_BYTES }),
            () => {},
          )
        : stored;
    } catch (error) {
      if (error instanceof Failure) throw error;
      fail(
        Exit.input,
        `cannot read ${this.name}: ${codeOf(error)?.startsWith('Z_') ? 'its gzip data is damaged: ' : ''}${messageOf(error)}`,
      );
    }
  }

  /** Fails, naming the place. */
  refuse(line: number, problem: string): never {
    fail(Exit.input, `${this.name}, line ${line}: ${problem}`);
  }

  private async *stored(): AsyncGenerator<Buffer> {
    this.readBytes = 0;
    for await (const chunk of this.path === '-'
      ? process.stdin
      : fs.createReadStream(this.path, { highWaterMark: READ_BYTES })) {
      this.readBytes += chunk.length;
      yield chunk;
    }
  }
}

/** Answers at least `count` bytes of a stream, if it has them, and then the whole stream again. */
export async function peek(
  chunks: AsyncGenerator<Buffer>,
  count: number,
): Promise<[Buffer, AsyncGenerator<Buffer>]> {
  let length = 0;
  const [first, whole] = await readAhead(chunks, (chunk) => {
    length += chunk.length;
    return length >= count;
  });
  return [Buffer.concat(first), whole];
}

/** Answers the start of a stream, up to a part of one's choice, and then the whole stream again. */
export async function readAhead<Part>(
  stream: AsyncGenerator<Part>,
  isLast: (part: Part) => boolean,
): Promise<[Part[], AsyncGenerator<Part>]> {
  const first: Part[] = [];
  for (let next = await stream.next(); !next.done; next = await stream.next()) {
    first.push(next.value);
    if (isLast(next.value)) break;
  }
  async function* again(): AsyncGenerator<Part> {
    yield* first;
    yield* stream;
  }
  return [first, again()];
}
