// Finds where each record ends in JSON that does not have one on each line: an array, or objects
// that are spread over lines. JSON.parse then checks the record itself.

import { TextChecker } from '../bad-text.ts';
import type { InputFile } from '../file.ts';
import { LF } from '../line-feeds.ts';
import { CONTROL_Z, MAX_LINE_BYTES } from '../text.ts';

const [QUOTE, BACKSLASH, COMMA, OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT] =
  Buffer.from('"\\,[]{}');
/** What may lie between records. The bytes of a byte-order mark count too. */
const IGNORED = new Set([...Buffer.from(' \t\r\n\ufeff'), CONTROL_Z]);
const NOT_ASCII = /[\x80-\uffff]/;

export class RecordSplitter {
  private readonly checker: TextChecker;
  private line = 1;
  private isInArray = false;
  /** Where the current record starts, or 0 between records. */
  private recordLine = 0;
  /** What earlier chunks hold of it. */
  private parts: Buffer[] = [];
  private partBytes = 0;
  private depth = 0;
  private isInString = false;
  private isEscaped = false;

  constructor(
    private readonly file: InputFile,
    private readonly accept: (text: string, line: number) => void,
  ) {
    this.checker = new TextChecker(file);
  }

  split(chunk: Buffer): void {
    for (let at = 0; at < chunk.length; ) {
      if (this.recordLine === 0 && this.passesOver(chunk[at])) {
        at++;
        continue;
      }
      this.recordLine ||= this.line;
      const end = this.endOfRecord(chunk, at);
      if (end < 0) this.hold(chunk.subarray(at));
      else this.emit(chunk, at, end);
      at = end < 0 ? chunk.length : end;
    }
  }

  finish(): void {
    if (this.recordLine > 0 || this.isInArray)
      this.file.refuse(
        this.recordLine || this.line,
        `the file ends inside ${this.recordLine > 0 ? 'this JSON value' : 'a JSON array'}, so it may have been cut off`,
      );
  }

  /** Takes a byte between records. Returns false if it starts one. */
  private passesOver(byte: number): boolean {
    if (byte === LF) this.line++;
    if (byte === (this.isInArray ? CLOSE_LIST : OPEN_LIST)) this.isInArray = !this.isInArray;
    else if (byte === CLOSE_LIST || byte === CLOSE_OBJECT)
      this.file.refuse(this.line, 'it closes a JSON array or object that is not open');
    else return byte === COMMA || IGNORED.has(byte);
    return true;
  }

  /** Returns the offset after the record, or -1 if it goes on in the next chunk. */
  private endOfRecord(chunk: Buffer, from: number): number {
    for (let at = from; at < chunk.length; at++) {
      const byte = chunk[at];
      if (this.isInString) {
        this.isInString = this.isEscaped || byte !== QUOTE;
        this.isEscaped = !this.isEscaped && byte === BACKSLASH;
      } else if (byte === QUOTE) {
        this.isInString = true;
      } else if (byte === OPEN_OBJECT || byte === OPEN_LIST) {
        this.depth++;
      } else if (this.depth === 0) {
        if (byte === COMMA || byte === CLOSE_LIST || byte === LF) return at;
      } else if (byte === CLOSE_OBJECT || byte === CLOSE_LIST) {
        if (--this.depth === 0) return at + 1;
      } else if (byte === LF) {
        this.line++;
      }
    }
    return -1;
  }

  private hold(part: Buffer): void {
    this.parts.push(part);
    this.partBytes += part.length;
    if (this.partBytes > MAX_LINE_BYTES)
      this.file.refuse(
        this.recordLine,
        `the JSON value is longer than ${MAX_LINE_BYTES} bytes, or is never closed`,
      );
  }

  private emit(chunk: Buffer, start: number, end: number): void {
    const bytes = (): Buffer => Buffer.concat([...this.parts, chunk.subarray(start, end)]);
    const text = this.partBytes > 0 ? bytes().toString() : chunk.toString('utf8', start, end);
    if (NOT_ASCII.test(text)) this.checker.check(bytes(), this.recordLine);
    this.accept(text, this.recordLine);
    if (this.partBytes > 0) [this.parts, this.partBytes] = [[], 0];
    this.recordLine = 0;
  }
}
