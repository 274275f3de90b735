import { isUtf8 } from 'node:buffer';
import fs from 'node:fs';
import {
  type AsyncBuffer,
  type ColumnChunk,
  type ColumnData,
  parquetMetadataAsync,
  parquetRead,
  type RowGroup,
  type SchemaElement,
} from 'hyparquet';
import { compressors } from 'hyparquet-compressors';
import { messageOf } from '../../../storage/errors.ts';
import { Failure } from '../../shell/failure.ts';
import { BatchBuilder, type ItemBatch } from '../batch.ts';
import type { InputFile } from '../file.ts';
import type { InputOptions } from '../options.ts';
import { show } from '../show.ts';
import { trim } from '../spaces.ts';
import { withCheckedPages } from './checksums.ts';
import { type Column, findColumn } from './column.ts';
import { asLatin1, type Converter, converterFor, isUnsigned, typeNameOf } from './values.ts';

/** Of the footer, and of one column in one row group. Each is held whole. */
const MAX_PART_BYTES = 1024 ** 3;
/** A larger row group is decoded in several passes. */
const DECODED_ROWS = 2 ** 21;
const BATCH_BYTES = 128 * 1024;
/** What a command needs for an item, beside its bytes. */
const ITEM_OVERHEAD_BYTES = 4;

/** One column of a Parquet file, a row group at a time. */
export async function* itemsOfParquet(
  file: InputFile,
  options: InputOptions,
): AsyncGenerator<ItemBatch> {
  if (!file.isRereadable || file.understood.has('gzip'))
    file.reject('must be a plain file to be read as Parquet, whose index is at its end');
  file.unit = 'row';
  try {
    yield* readColumn(file, options);
  } catch (error) {
    if (error instanceof Failure) throw error;
    file.reject(`cannot be read as Parquet, and may be cut off or damaged: ${messageOf(error)}`);
  }
}

async function* readColumn(file: InputFile, options: InputOptions): AsyncGenerator<ItemBatch> {
  const source = sourceOf(file);
  const metadata = await parquetMetadataAsync(source, { geoparquet: false });
  const column = findColumn(metadata, options, file);
  const convert = converterOf(column, file, options);
  const batch = new BatchBuilder(file, 'latin1');
  let [row, batchBytes] = [0, 0];
  for (const group of metadata.row_groups) {
    for await (const values of valuesOf(source, group, column)) {
      for (let index = 0; index < values.length; index++) {
        let value = values[index];
        for (let depth = 1; depth < column.path.length; depth++)
          value = (value as Record<string, unknown> | null)?.[column.path[depth]];
        const item = value === null || value === undefined ? '' : convert(value);
        batch.add(item, ++row);
        batchBytes += item.length + ITEM_OVERHEAD_BYTES;
        if (batchBytes < BATCH_BYTES) continue;
        batchBytes = 0;
        file.readBytes = (file.sizeBytes * row) / Number(metadata.num_rows);
        yield batch.take();
      }
    }
  }
  if (row !== Number(metadata.num_rows))
    throw new Error(`it has ${row} rows, but its footer says ${metadata.num_rows}`);
  file.readBytes = file.sizeBytes;
  yield batch.take();
}

function converterOf({ path, element }: Column, file: InputFile, options: InputOptions): Converter {
  const [name, type] = [show(path.join('.')), typeNameOf(element)];
  const convert =
    converterFor(element) ??
    file.reject(
      `has the type ${type} in ${name}, which can be written in many ways: export it as text, in the form that you will look up`,
    );
  file.understood.add(`parquet, column ${name} of type ${type}`);
  if (type === 'FLOAT' || type === 'DOUBLE')
    file.warnings.add(
      'floats',
      `${file.name}: ${name} holds floating-point numbers, so long IDs may have lost digits. 1001.0 is taken as "1001"`,
    );
  if (options.spaces !== 'trim') return convert;
  return (stored) => {
    const item = convert(stored);
    const bytes = Buffer.from(item, 'latin1');
    // Decoding would turn the bytes that are not UTF-8 into U+FFFD.
    if (!isUtf8(bytes)) return item.replace(/^[\t-\r ]+|(?<![\t-\r ])[\t-\r ]+$/g, '');
    const text = bytes.toString();
    return trim(text) === text ? item : Buffer.from(trim(text)).toString('latin1');
  };
}

/** The stored values of a column in one row group, a page at a time. */
async function* valuesOf(
  source: AsyncBuffer,
  group: RowGroup,
  { path, element, bareSchema }: Column,
): AsyncGenerator<ArrayLike<unknown>> {
  const columns = group.columns.filter(
    ({ meta_data }) => meta_data?.path_in_schema.join('\0') === path.join('\0'),
  );
  const stored = columns[0]?.meta_data;
  if (Number(stored?.total_uncompressed_size) > MAX_PART_BYTES)
    throw new Error(`the column has over ${MAX_PART_BYTES} bytes in one row group`);
  const { num_rows } = group;
  const file = stored && num_rows > 0 ? await withCheckedPages(source, stored) : source;
  const row_groups = [{ ...group, columns: columns.map((chunk) => widened(chunk, element)) }];
  const metadata = { version: 1, metadata_length: 0, schema: bareSchema, num_rows, row_groups };
  for (let rowStart = 0; rowStart < num_rows; rowStart += DECODED_ROWS) {
    const rowEnd = Math.min(rowStart + DECODED_ROWS, Number(num_rows));
    const pages: ColumnData[] = [];
    await parquetRead({
      file,
      metadata,
      rowStart,
      rowEnd,
      compressors,
      parsers: { stringFromBytes: (bytes) => bytes && asLatin1(bytes) },
      onChunk: (page) => pages.push(page),
    });
    // Pages come whole, so the first and the last may reach past the rows that were asked for.
    for (const { columnData, rowStart: first } of pages)
      yield columnData.slice(Math.max(0, rowStart - first), Math.max(0, rowEnd - first));
  }
}

/**
 * DuckDB writes the deltas of unsigned 32-bit numbers with up to 33 bits, and the library drops the
 * last. Deltas have one form at every width, so they are read as 64-bit ones.
 */
function widened(chunk: ColumnChunk, element: SchemaElement): ColumnChunk {
  const { meta_data } = chunk;
  const hasOnlyDeltas = meta_data?.encodings.every((name) =>
    /^(DELTA_BINARY_PACKED|RLE)$/.test(name),
  );
  return meta_data?.type === 'INT32' && hasOnlyDeltas && isUnsigned(element)
    ? { ...chunk, meta_data: { ...meta_data, type: 'INT64' } }
    : chunk;
}

function sourceOf({ path, sizeBytes }: InputFile): AsyncBuffer {
  return {
    byteLength: sizeBytes,
    async slice(start, end = sizeBytes) {
      if (!(start >= 0 && end <= sizeBytes && end - start <= MAX_PART_BYTES))
        throw new Error(
          `bytes ${start} to ${end} are outside it, or more than can be read at once`,
        );
      const bytes = new Uint8Array(end - start);
      const handle = await fs.promises.open(path);
      const { bytesRead } = await handle
        .read(bytes, 0, bytes.length, start)
        .finally(() => handle.close());
      if (bytesRead < bytes.length) throw new Error('it became shorter while it was read');
      return bytes.buffer;
    },
  };
}
