import { counted } from '../../../text/figures.ts';
import { withProgress } from '../../shell/output.ts';
import { InputFiles } from '../files.ts';
import { type Piece, readSequences } from '../sequences.ts';
import { show } from '../show.ts';
import { printPreview, SHOWN_ITEMS } from './preview.ts';

const SHOWN_SYMBOLS = 40;

/** The sequences of a command's files. */
export class SequenceSource {
  readonly files: InputFiles;

  constructor(paths: readonly string[]) {
    this.files = new InputFiles(paths);
  }

  async *pieces(k: number): AsyncGenerator<Piece[]> {
    await this.files.checkStarts(async function* (file) {
      // The reader yields what it has before it throws, even if that is nothing.
      for await (const pieces of readSequences(file, k)) if (pieces.length > 0) yield;
    });
    yield* this.files.read(
      (file) => readSequences(file, k),
      (pieces) => pieces.length,
    );
  }

  countSymbols(): Promise<number> {
    return withProgress('counting', this.files.sizeBytes, 'symbol', async (advance) => {
      let symbols = 0;
      for await (const pieces of this.pieces(1)) {
        for (const { sequence } of pieces) symbols += sequence.length;
        advance(this.files.readBytes, symbols);
      }
      return symbols;
    });
  }

  async preview(): Promise<void> {
    for (const file of this.files.all) {
      const first: string[] = [];
      let [records, symbols] = [0, 0];
      for await (const pieces of readSequences(file, 1)) {
        for (const { name, sequence, endsRecord } of pieces) {
          if (first.length === records && records < SHOWN_ITEMS)
            first.push(`${show(Buffer.from(name, 'latin1'))} ${sequence.slice(0, SHOWN_SYMBOLS)}`);
          symbols += sequence.length;
          records += Number(endsRecord);
        }
      }
      const count = `${counted(symbols, 'symbol')} in ${counted(records, 'record')}`;
      await printPreview(file, count, first);
    }
  }
}
