import fs from 'node:fs';
import type { Readable } from 'node:stream';
import { codeOf, messageOf } from '../../storage/errors.ts';
import { Exit, Failure, fail } from '../shell/failure.ts';
import { note } from '../shell/output.ts';
import { foreignBinary } from './foreign.ts';
import { gunzip, isGzip } from './gunzip.ts';
import { peek } from './streams.ts';

/** About as much makes one command. More would load a little faster, but keep other clients waiting. */
const READ_BYTES = 128 * 1024;
const MAGIC_BYTES = 16;

/** Shows the first warning of each kind, however many rows, files or readings give cause for it. */
export class Warnings {
  private readonly shown = new Set<string>();

  constructor(private readonly show = note) {}

  has(kind: string): boolean {
    return this.shown.has(kind);
  }

  add(kind: string, message: string): void {
    if (!this.has(kind)) this.show(message);
    this.shown.add(kind);
  }
}

export interface Pipe {
  readonly name: string;
  open(): Readable;
}

const STANDARD_INPUT: Pipe = { name: 'standard input', open: () => process.stdin };

/** A file, or standard input for "-". */
export class InputFile {
  readonly name: string;
  /** 0 for a pipe, which can be read only once. */
  readonly sizeBytes: number;
  readonly isRereadable: boolean;
  /** How much of the file itself, compressed or not, has been read. */
  readBytes = 0;
  /** What its readers have taken it for, from the outside in: "gzip", "utf-16le", "lines". */
  readonly understood = new Set<string>();
  /** What its text is decoded from, and whether a byte-order mark says so, which --encoding cannot overrule. */
  encoding = { name: 'utf-8', isMarked: false };
  /** What a place in it is called. */
  unit: 'line' | 'row' = 'line';
  private stream: Readable | undefined;

  constructor(
    readonly path: string,
    readonly warnings = new Warnings(),
    /** What "-" stands for. */
    private readonly pipe: Pipe = STANDARD_INPUT,
  ) {
    this.name = path === '-' ? pipe.name : path;
    let stats: fs.Stats | undefined;
    try {
      stats = path === '-' ? undefined : fs.statSync(path);
    } catch (error) {
      fail(
        Exit.input,
        `cannot read ${path}: ${codeOf(error) === 'ENOENT' ? 'there is no such file' : messageOf(error)}`,
      );
    }
    if (stats?.isDirectory())
      fail(Exit.input, `cannot read ${path}: it is a directory. Name its files, as in ${path}/*`);
    this.isRereadable = stats?.isFile() ?? false;
    this.sizeBytes = this.isRereadable ? (stats?.size ?? 0) : 0;
  }

  /** In lower case, and from under a .gz. */
  get extension(): string {
    return /\.(\w+)$/.exec(this.path.toLowerCase().replace(/\.gz$/, ''))?.[1] ?? '';
  }

  /** Its bytes, unzipped if they are gzip. */
  async *chunks(): AsyncGenerator<Buffer> {
    try {
      let [head, chunks] = await peek(this.stored(), MAGIC_BYTES);
      if (isGzip(head)) {
        this.understood.add('gzip');
        [head, chunks] = await peek(gunzip(chunks, READ_BYTES), MAGIC_BYTES);
      }
      const foreign = foreignBinary(head, this.extension);
      if (foreign) this.reject(`is ${foreign}`);
      yield* chunks;
    } catch (error) {
      if (error instanceof Failure) throw error;
      fail(
        Exit.input,
        `cannot read ${this.name}: ${codeOf(error)?.startsWith('Z_') ? 'its gzip data is damaged: ' : ''}${messageOf(error)}`,
      );
    }
  }

  /** For a reader that stops before the end. */
  close(): void {
    this.stream?.destroy();
  }

  /** Fails for the file as a whole. `problem` follows its name, as in "has no header". */
  reject(problem: string): never {
    fail(Exit.input, `${this.name} ${problem}`);
  }

  /** Fails, naming the place. */
  refuse(line: number, problem: string): never {
    fail(Exit.input, `${this.name}, ${this.unit} ${line}: ${problem}`);
  }

  warn(kind: string, line: number, problem: string): void {
    this.warnings.add(kind, `${this.name}, ${this.unit} ${line}: ${problem}`);
  }

  private async *stored(): AsyncGenerator<Buffer> {
    this.readBytes = 0;
    const stream =
      this.path === '-'
        ? this.pipe.open()
        : fs.createReadStream(this.path, { highWaterMark: READ_BYTES });
    this.stream = stream;
    for await (const chunk of stream) {
      this.readBytes += chunk.length;
      yield chunk;
    }
  }
}
