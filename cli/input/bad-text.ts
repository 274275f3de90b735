// Text that is not clean UTF-8 is refused. An item with a stray byte would be "absent" for ever.

import { isAscii, isUtf8 } from 'node:buffer';
import { hasUtf8, UTF8 } from './encodings.ts';
import type { InputFile } from './file.ts';

const isClean = (bytes: Buffer): boolean => isUtf8(bytes) && !bytes.includes(0);

/** Checks the parts of one file in turn, and advises only what would keep its other lines whole. */
export class TextChecker {
  private hasPassedUtf8 = false;

  constructor(private readonly file: InputFile) {}

  /** `allowsRaw` says that --raw would give the same items from these lines. */
  check(bytes: Buffer, firstLine: number, allowsRaw = false): void {
    if (isClean(bytes)) {
      this.hasPassedUtf8 ||= !isAscii(bytes);
      return;
    }
    const lines = bytes
      .toString('latin1')
      .split('\n')
      .map((line) => Buffer.from(line, 'latin1'));
    const index = lines.findIndex((line) => !isClean(line));
    const { name, isMarked } = this.file.encoding;
    const isTranscoded = !UTF8.test(name);
    const hasZero = lines[index].includes(0);
    const cause = hasZero
      ? 'it holds a zero byte'
      : isTranscoded
        ? `it could not be decoded as ${name}`
        : 'it is not UTF-8';
    const isEncodingSure = isMarked || (!isTranscoded && (this.hasPassedUtf8 || hasUtf8(bytes)));
    const example = isTranscoded ? '' : ` ${hasZero ? 'utf-16le' : 'windows-1252'}`;
    const remedy = isEncodingSure
      ? `The file is otherwise in ${name}, so mend this line`
      : `Mend this line, or, if the whole file is in another encoding, name that, as with --encoding${example}`;
    const raw = allowsRaw && !isMarked && !isTranscoded ? '. If items are bytes, give --raw' : '';
    this.file.refuse(firstLine + index, `${cause}. ${remedy}${raw}`);
  }
}
