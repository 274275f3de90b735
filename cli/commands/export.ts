import fs from 'node:fs';
import type { BloomChain } from '../../filters/bloom/chain.ts';
import { Assembler } from '../../filters/chunks/assembler.ts';
import { FilterFileEncoder } from '../../filters/exchange/filter-file.ts';
import { type ExchangeFormat, exportFilter } from '../../filters/exchange/format.ts';
import { exchangeFormatNamed } from '../../filters/exchange/index.ts';
import { BLOOM, type FamilyTraits } from '../../filters/families/traits.ts';
import { Heap } from '../../kernel/index.ts';
import { availableBytes } from '../../server/system/memory.ts';
import { formatBytes } from '../../text/figures.ts';
import { Client } from '../remote/client.ts';
import { CONNECTION_OPTIONS } from '../remote/endpoint.ts';
import { readFilter } from '../remote/filter-reader.ts';
import { hasParts, requireFamily } from '../remote/keys.ts';
import type { ChunkSink } from '../remote/transfer.ts';
import { Exit, fail } from '../shell/failure.ts';
import { print, withProgress } from '../shell/output.ts';
import type { Option, Subcommand } from '../shell/subcommand.ts';

export const FORMAT_OPTION: Option = {
  value: 'NAME',
  help: "guava or firestore, for a filter of that layout; Bloomery's own by default.",
};

export function parseFormat(name: string | undefined): ExchangeFormat | undefined {
  return name === undefined
    ? undefined
    : (exchangeFormatNamed(name) ?? fail(Exit.usage, '--format takes guava or firestore'));
}

export const exportCommand: Subcommand = {
  name: 'export',
  operands: ['KEY', 'FILE'],
  summary: 'Writes one filter, of any size, to a checksummed file. Its expiry is left out.',
  options: { format: FORMAT_OPTION, ...CONNECTION_OPTIONS },

  async run([key, path], values) {
    const format = parseFormat(values.format);
    if (path === '-' || fs.statSync(path, { throwIfNoEntry: false })?.isFile() === false)
      fail(Exit.usage, 'FILE must be an ordinary file');
    const client = await Client.connect(values, key);
    const family = await requireFamily(client, key);
    if (format && !family.hasForeignFormats)
      fail(Exit.failed, `${key} is a ${family.name} filter, which that format cannot express`);
    const isSplit = await hasParts(client, key);
    if (format && isSplit) fail(Exit.failed, `${key} has parts, which that format cannot express`);
    const sizeBytes = await withProgress(
      'exporting',
      await estimatedBytes(client, key),
      'byte',
      (advance) =>
        readFilter(
          { client, key, family },
          () => (format ? foreignSink(path, format) : fileSink(path, family, isSplit)),
          (bytes) => advance(bytes, bytes),
        ),
    );
    await print(`exported ${key} (${formatBytes(sizeBytes)}) to ${path}\n`);
  },
};

/** Only for the progress bar, so a server that will not say is no failure. */
async function estimatedBytes(client: Client, key: string): Promise<number> {
  return Number(await client.call('MEMORY', 'USAGE', key).catch(() => 0));
}

/** A file that appears under its name only once it is whole and on the disk. */
function pendingFile(path: string): Pick<ChunkSink, 'discard'> & {
  write(pieces: Uint8Array[]): void;
  truncate(sizeBytes: number): void;
  publish(): void;
} {
  const temporary = `${path}.${process.pid}.tmp`;
  fs.rmSync(temporary, { force: true });
  const fd = fs.openSync(temporary, 'ax');
  return {
    write(pieces) {
      for (const piece of pieces) fs.writeFileSync(fd, piece);
    },
    truncate: (sizeBytes) => fs.ftruncateSync(fd, sizeBytes),
    publish() {
      fs.fsyncSync(fd);
      fs.renameSync(temporary, path);
    },
    discard() {
      fs.closeSync(fd);
      fs.rmSync(temporary, { force: true });
    },
  };
}

function fileSink(path: string, family: FamilyTraits, isSplit: boolean): ChunkSink {
  const [file, encoder] = [pendingFile(path), new FilterFileEncoder()];
  file.write(encoder.start(family, isSplit));
  return {
    add(chunk) {
      const keptBytes = encoder.rewindFor(chunk);
      if (keptBytes !== undefined) file.truncate(keptBytes);
      file.write(encoder.chunk(chunk));
    },
    async finish() {
      file.write(encoder.end());
      file.publish();
    },
    discard: file.discard,
  };
}

/** These formats cannot be streamed, so the filter is put together here first. */
function foreignSink(path: string, format: ExchangeFormat): ChunkSink {
  const [file, assembler] = [pendingFile(path), new Assembler(BLOOM, new Heap(availableBytes()))];
  return {
    add: (chunk) => assembler.add(chunk),
    async finish() {
      file.write([exportFilter(format, assembler.finish() as BloomChain)]);
      file.publish();
    },
    discard() {
      assembler.discard();
      return file.discard();
    },
  };
}
