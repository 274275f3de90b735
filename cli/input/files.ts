import { Exit, fail } from '../shell/failure.ts';
import { InputFile, type Pipe, Warnings } from './file.ts';

/** The files of one command, which are read one after another. */
export class InputFiles {
  readonly all: readonly InputFile[];

  constructor(paths: readonly string[], pipe?: Pipe) {
    const warnings = new Warnings();
    if (paths.filter((path) => path === '-').length > 1)
      fail(Exit.usage, 'standard input can be read only once');
    this.all = paths.map((path) => new InputFile(path, warnings, pipe));
  }

  get name(): string {
    return this.all.length === 1 ? this.all[0].name : 'the input';
  }

  get isRereadable(): boolean {
    return this.all.every((file) => file.isRereadable);
  }

  /** 0 if it is not known. */
  get sizeBytes(): number {
    return this.isRereadable ? this.all.reduce((sum, file) => sum + file.sizeBytes, 0) : 0;
  }

  get readBytes(): number {
    return this.all.reduce((sum, file) => sum + file.readBytes, 0);
  }

  /** Reads the start of each of several files, so that one of the wrong kind stops the work before it begins. */
  async checkStarts(read: (file: InputFile) => AsyncIterator<unknown>): Promise<void> {
    if (this.all.length === 1) return;
    for (const file of this.all.filter(({ isRereadable }) => isRereadable)) {
      await read(file).next();
      file.close();
    }
  }

  /** `countOf` says how many items or records a part has. */
  async *read<Part>(
    read: (file: InputFile) => AsyncIterable<Part>,
    countOf: (part: Part) => number,
  ): AsyncGenerator<Part> {
    for (const file of this.all) file.readBytes = 0;
    for (const file of this.all) {
      let count = 0;
      for await (const part of read(file)) {
        count += countOf(part);
        yield part;
      }
      // Among other files, an export that failed would go unnoticed.
      if (count === 0 && this.all.length > 1)
        file.warnings.add('empty', `${file.name} has no items`);
    }
  }
}
