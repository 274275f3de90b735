// From a file to its items, by way of the reader for its format.

import type { ItemBatch } from '../batch.ts';
import { decoded } from '../decode.ts';
import { asUtf8 } from '../encodings.ts';
import type { InputFile } from '../file.ts';
import { foreignText } from '../foreign.ts';
import { HashLengths } from '../hash-lengths.ts';
import { itemsOfLines } from '../lines.ts';
import { warnOfMangledIds } from '../mangled.ts';
import { type InputOptions, leavingOut } from '../options.ts';
import { takeSample } from '../sample.ts';
import { isBlank, withoutComment } from '../spaces.ts';
import { peek } from '../streams.ts';
import { itemsOfTable } from '../table/table.ts';
import { rawLines, textLines } from '../text.ts';
import { detectFormat, requireOneColumn, warnIfEscaped, warnIfRows } from './detect.ts';

/** "PAR1", and the first byte of a page or a footer. */
const PARQUET_START = 'PAR1\x15';

export async function* readItems(
  file: InputFile,
  options: InputOptions,
): AsyncGenerator<ItemBatch> {
  const lengths = new HashLengths();
  for await (const batch of itemsOfAnyFormat(file, options)) {
    lengths.check(batch);
    yield options.decode ? decoded(batch, options.decode) : batch;
  }
}

async function* itemsOfAnyFormat(
  file: InputFile,
  options: InputOptions,
): AsyncGenerator<ItemBatch> {
  const [head, chunks] = await peek(file.chunks(), PARQUET_START.length);
  const isParquet = head.toString('latin1', 0, PARQUET_START.length) === PARQUET_START;
  if (isParquet && (options.isRaw || (options.format ?? 'parquet') !== 'parquet'))
    file.reject('is a Parquet file: give only --column');
  if (isParquet || options.format === 'parquet') {
    file.close();
    yield* (await import('../parquet/parquet.ts')).itemsOfParquet(file, options);
  } else if (options.isRaw) {
    file.understood.add('raw lines');
    for await (const lines of rawLines(file, chunks)) yield itemsOfLines(lines, file, options);
  } else {
    for await (const batch of itemsOfText(asUtf8(file, chunks, options.encoding), file, options)) {
      warnOfMangledIds(batch);
      yield batch;
    }
  }
}

async function* itemsOfText(
  text: AsyncGenerator<Buffer>,
  file: InputFile,
  options: InputOptions,
): AsyncGenerator<ItemBatch> {
  const { comment, impliedFormat } = options;
  const [sample, chunks] = await takeSample(text, file, 2);
  const lines = sample.lines
    .map((line) => (comment === undefined ? line : withoutComment(line, comment)))
    .filter((line) => !isBlank(line));
  const foreign = options.format === 'lines' ? undefined : foreignText(lines, file.extension);
  if (foreign) file.reject(`is ${foreign}`);

  const detected = detectFormat(file, lines);
  if (
    !options.format &&
    options.column !== undefined &&
    detected === 'json' &&
    /^\s*[[{]/.test(lines[0])
  )
    file.reject(`is JSON: give --field${leavingOut(options, 'json')}`);
  if (!options.format && options.field !== undefined && detected === 'csv')
    file.reject(`is a table: give --column${leavingOut(options, 'csv')}`);
  const format = impliedFormat ?? detected;
  if (format === 'json')
    return yield* (await import('../json/json.ts')).itemsOfJson(chunks, lines[0], file, options);
  if (format !== 'lines') return yield* itemsOfTable(chunks, file, options);

  file.understood.add('lines');
  if (!impliedFormat) warnIfRows(file, lines, options);
  for await (const some of textLines(file, chunks, options.given.length === 0)) {
    if (!impliedFormat && comment === undefined) requireOneColumn(file, some);
    if (!impliedFormat) warnIfEscaped(file, some);
    yield itemsOfLines(some, file, options);
  }
}
