import fs from 'node:fs';
import { type Chunk, chunksOf } from '../../filters/chunks/chunks.ts';
import { FormatError } from '../../filters/errors.ts';
import { FilterFileDecoder } from '../../filters/exchange/filter-file.ts';
import { type ExchangeFormat, importFilter } from '../../filters/exchange/format.ts';
import { BLOOM, type FamilyTraits } from '../../filters/families/traits.ts';
import { Heap, runToEnd } from '../../kernel/index.ts';
import { availableBytes } from '../../server/system/memory.ts';
import { formatBytes } from '../../text/figures.ts';
import { InputFile } from '../input/file.ts';
import { Client } from '../remote/client.ts';
import { CONNECTION_OPTIONS } from '../remote/endpoint.ts';
import { keyTaken, typeOf } from '../remote/keys.ts';
import { pour, ServerSink } from '../remote/transfer.ts';
import { Exit, fail } from '../shell/failure.ts';
import { print, withProgress } from '../shell/output.ts';
import type { Subcommand } from '../shell/subcommand.ts';
import { FORMAT_OPTION, parseFormat } from './export.ts';

export const importCommand: Subcommand = {
  name: 'import',
  operands: ['KEY', 'FILE'],
  summary: 'Creates a filter from an exported file. The key appears only once it is whole.',
  options: {
    format: FORMAT_OPTION,
    replace: { help: 'Swap out a key that exists.' },
    ...CONNECTION_OPTIONS,
  },

  async run([key, path], values) {
    const format = parseFormat(values.format);
    const file = new InputFile(path);
    const client = await Client.connect(values, key);
    if (!values.replace && (await typeOf(client, key)) !== 'none') keyTaken(key);
    try {
      const { family, chunks } = format
        ? await readForeign(file, format)
        : readOwn(path === '-' ? 0 : fs.openSync(path, 'r'));
      const sink = new ServerSink(client, key, family, values.replace !== undefined);
      const sizeBytes = await withProgress('importing', file.sizeBytes, 'byte', (advance) =>
        pour(chunks, sink, (bytes) => advance(bytes, bytes)),
      );
      await print(`imported ${key} (${formatBytes(sizeBytes)}) from ${file.name}\n`);
    } catch (error) {
      if (error instanceof FormatError)
        fail(Exit.input, `cannot import ${file.name}: ${error.message}`);
      throw error;
    }
  },
};

interface Contents {
  readonly family: FamilyTraits;
  readonly chunks: Iterable<Chunk>;
}

function readOwn(fd: number): Contents {
  const decoder = new FilterFileDecoder((count) => {
    const bytes = Buffer.allocUnsafe(count);
    let length = 0;
    for (let read = 1; length < count && read > 0; length += read)
      read = fs.readSync(fd, bytes, length, count - length, null);
    return bytes.subarray(0, length);
  });
  return { family: decoder.family, chunks: decoder.chunks() };
}

async function readForeign(file: InputFile, format: ExchangeFormat): Promise<Contents> {
  const pieces: Buffer[] = [];
  for await (const piece of file.chunks()) pieces.push(piece);
  return {
    family: BLOOM,
    chunks: chunksOf(
      runToEnd(importFilter(format, Buffer.concat(pieces), new Heap(availableBytes()))),
    ),
  };
}
