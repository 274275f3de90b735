// Streams FASTA and FASTQ in constant memory, however long a line or a record is.

import { asUtf8 } from './encodings.ts';
import type { InputFile } from './file.ts';
import { LF } from './line-feeds.ts';
import { keepingCrlfWhole, withLineFeeds } from './text.ts';

const PIECE_BYTES = 256 * 1024;
const MAX_NAME_BYTES = 64 * 1024;
/** Letters, stops, gaps; and spaces, which are dropped. */
const NOT_SEQUENCE = /[^A-Za-z*.\- \t]/;

/** A record's sequence, or a part of it. Parts overlap so that each k-mer is in exactly one. */
export interface Piece {
  readonly name: string;
  readonly sequence: string;
  readonly endsRecord: boolean;
}

/** Yields the pieces that each chunk of the file completes. Strings are latin1. */
export async function* readSequences(file: InputFile, k: number): AsyncGenerator<Piece[]> {
  const parser = new SequenceParser(file, k - 1);
  for await (const written of keepingCrlfWhole(asUtf8(file, file.chunks(), undefined))) {
    const chunk = withLineFeeds(written);
    try {
      for (let start = 0; start < chunk.length; ) {
        const end = chunk.indexOf(LF, start);
        parser.feed(chunk.toString('latin1', start, end < 0 ? chunk.length : end), end >= 0);
        start = end < 0 ? chunk.length : end + 1;
      }
    } finally {
      // The records before a malformed one still count.
      yield parser.pieces.splice(0);
    }
  }
  parser.finish();
  yield parser.pieces;
}

type LineKind = 'header' | 'sequence' | 'separator' | 'quality' | 'comment';

class SequenceParser {
  readonly pieces: Piece[] = [];
  private line = 1;
  /** Undefined at the start of a line. */
  private kind: LineKind | undefined;
  private state: 'between' | 'fasta' | 'fastq' | 'quality' = 'between';
  private header = '';
  private headerLine = 0;
  private sequence = '';
  private symbols = 0;
  private qualities = 0;

  constructor(
    private readonly file: InputFile,
    private readonly overlap: number,
  ) {}

  /** Takes a line, or a part of one. */
  feed(part: string, endsLine: boolean): void {
    // A byte-order mark, or the spaces of a blank or indented line.
    const text = this.kind === undefined ? part.replace(/^(\xef\xbb\xbf|[ \t])+/, '') : part;
    if (text !== '') {
      this.kind ??= this.beginLine(text[0]);
      this.take(text);
    }
    if (!endsLine) return;
    if (this.state === 'quality' && this.qualities >= this.symbols) this.endQuality();
    this.kind = undefined;
    this.line++;
  }

  finish(): void {
    this.feed('', true);
    if (this.state === 'fasta') this.endRecord();
    if (this.state === 'between') return;
    const lack =
      this.state === 'fastq'
        ? 'has no "+" line'
        : `has ${this.qualities} quality characters for ${this.symbols} symbols`;
    this.file.refuse(this.headerLine, `the file ends inside this record, which ${lack}`);
  }

  /** Quality lines are told by their length alone, since they may start with "@", ">" or "+". */
  private beginLine(first: string): LineKind {
    if (this.state === 'quality') return 'quality';
    if (this.state === 'fastq') {
      if (first === '@' || first === '>')
        this.refuse(`a new record starts, but the one on line ${this.headerLine} has no "+" line`);
      if (first === '+') this.state = 'quality';
      return first === '+' ? 'separator' : 'sequence';
    }
    if (first === ';') return 'comment';
    if (first !== '>' && (first !== '@' || this.state === 'fasta')) {
      return this.state === 'fasta'
        ? 'sequence'
        : this.refuse('expected a record, which starts with ">" in FASTA and "@" in FASTQ');
    }
    if (this.state === 'fasta') this.endRecord();
    this.file.understood.add(first === '>' ? 'fasta' : 'fastq');
    Object.assign(this, {
      state: first === '>' ? 'fasta' : 'fastq',
      header: '',
      headerLine: this.line,
      symbols: 0,
      qualities: 0,
    });
    return 'header';
  }

  private take(text: string): void {
    if (this.kind === 'header') {
      this.header += text;
      if (this.header.length > MAX_NAME_BYTES)
        this.refuse(`the header is longer than ${MAX_NAME_BYTES} bytes`);
    } else if (this.kind === 'quality') {
      this.qualities += text.trimEnd().length;
    } else if (this.kind === 'sequence') {
      const stray = NOT_SEQUENCE.exec(text)?.[0];
      if (stray) this.refuse(`${JSON.stringify(stray)} cannot be part of a sequence`);
      const symbols = text.replace(/[ \t]+/g, '');
      this.symbols += symbols.length;
      this.sequence += symbols;
      if (this.sequence.length >= PIECE_BYTES) this.emit(false);
    }
  }

  private endQuality(): void {
    if (this.qualities > this.symbols) {
      this.refuse(
        `the record on line ${this.headerLine} has ${this.symbols} symbols, and its quality does not end after as many characters`,
      );
    }
    this.endRecord();
  }

  private endRecord(): void {
    this.emit(true);
    this.state = 'between';
  }

  private emit(endsRecord: boolean): void {
    const { sequence } = this;
    this.pieces.push({
      name: /[^ \t]+/.exec(this.header.slice(1))?.[0] ?? '',
      sequence,
      endsRecord,
    });
    this.sequence = endsRecord ? '' : sequence.slice(sequence.length - this.overlap);
  }

  private refuse(problem: string): never {
    this.file.refuse(this.line, problem);
  }
}
