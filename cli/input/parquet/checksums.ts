// The library reads each page's CRC, and does not check it.

import { gzipSync } from 'node:zlib';
import type { AsyncBuffer, ColumnMetaData } from 'hyparquet';
import { parquetHeader } from 'hyparquet/src/column.js';

const GZIP_TRAILER_BYTES = 8;

/** Checks the pages of one column in one row group. The result serves those without reading them again. */
export async function withCheckedPages(
  source: AsyncBuffer,
  column: ColumnMetaData,
): Promise<AsyncBuffer> {
  const start = Number(column.dictionary_page_offset || column.data_page_offset);
  const end = start + Number(column.total_compressed_size);
  const bytes = await source.slice(start, end);
  const reader = { view: new DataView(bytes), offset: 0 };
  for (let values = 0; values < column.num_values && reader.offset < bytes.byteLength; ) {
    const pageAt = start + reader.offset;
    const header = parquetHeader(reader);
    const page = new Uint8Array(bytes, reader.offset, header.compressed_page_size);
    if (header.crc !== undefined && header.crc !== crc32(page))
      throw new Error(`the page at byte ${pageAt} does not match its checksum (CRC)`);
    reader.offset += page.length;
    values += (header.data_page_header ?? header.data_page_header_v2)?.num_values ?? 0;
  }
  return {
    byteLength: source.byteLength,
    slice: (from, to) => (from === start && to === end ? bytes : source.slice(from, to)),
  };
}

/** Signed, as Parquet stores it. Node has zlib.crc32 only from 20.15, but gzip's trailer holds the same. */
function crc32(bytes: Uint8Array): number {
  const stored = gzipSync(bytes, { level: 0 });
  return stored.readInt32LE(stored.length - GZIP_TRAILER_BYTES);
}
