import type { InputFile } from './file.ts';
import { readAhead } from './streams.ts';
import { LINE_END } from './text.ts';

const SAMPLE_BYTES = 64 * 1024;
const SAMPLE_LINES = 200;

/** The first lines of a text, to tell its format by. */
export interface Sample {
  /** The last may be cut short, if it is the only one. */
  readonly lines: readonly string[];
  readonly lineEnds: readonly string[];
}

/** Returns a sample, and the whole stream again. A pipe may be slow, so it need only give `fewestLines`. */
export async function takeSample(
  chunks: AsyncGenerator<Buffer>,
  file: InputFile,
  fewestLines: number,
): Promise<[Sample, AsyncGenerator<Buffer>]> {
  let [sizeBytes, wholeLines] = [0, 0];
  let isCut = false;
  const [first, whole] = await readAhead(chunks, (chunk) => {
    sizeBytes += chunk.length;
    wholeLines += chunk.toString('latin1').split(LINE_END, fewestLines + 1).length - 1;
    isCut = sizeBytes >= SAMPLE_BYTES || (wholeLines >= fewestLines && !file.isRereadable);
    return isCut;
  });
  const text = Buffer.concat(first).toString('utf8', 0, SAMPLE_BYTES);
  // Lines and their ends come in turn.
  const parts = text.split(/(\r\n|\r|\n)/, 2 * SAMPLE_LINES);
  const lines = parts.filter((_, at) => at % 2 === 0).map((line) => line.replace(/^\ufeff+/, ''));
  const lineEnds = parts.filter((_, at) => at % 2 === 1);
  if (isCut && lines.length > Math.max(1, lineEnds.length)) lines.pop();
  return [{ lines, lineEnds }, whole];
}
