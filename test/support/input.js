import fs from 'node:fs';
import path from 'node:path';
import { gzipSync } from 'node:zlib';
import { itemAt } from '../../cli/input/batch.ts';
import { InputFile, Warnings } from '../../cli/input/file.ts';
import { parseInputOptions } from '../../cli/input/options.ts';
import { readItems } from '../../cli/input/sources/items.ts';
import { range } from './random.js';
import { temporaryDirectory } from './server.js';

export function fileOf(contents, name = 'input', warnings = undefined) {
  const file = path.join(temporaryDirectory(), name);
  fs.writeFileSync(file, contents);
  return new InputFile(file, warnings);
}

/** Reads a file as `load` does. `flags` is a command line, such as "--column id --no-header". */
export async function readFile(contents, flags = '', name = 'input', encoding = 'utf8') {
  const values = Object.fromEntries(
    [...flags.matchAll(/--(\S+)(?: (?!--)(\S+))?/g)].map(([, flag, value]) => [
      flag,
      value ?? 'yes',
    ]),
  );
  const [items, warnings] = [[], []];
  const file = fileOf(contents, name, new Warnings((warning) => warnings.push(warning)));
  for await (const batch of readItems(file, parseInputOptions(values)))
    items.push(...range(batch.count, (item) => itemAt(batch, item).toString(encoding)));
  return { items, warnings };
}

/** The items of a file that gives no cause for a warning. */
export async function itemsOf(...args) {
  const { items, warnings } = await readFile(...args);
  if (warnings.length > 0) throw new Error(`unexpected warning: ${warnings[0]}`);
  return items;
}

export const WAYS_TO_SAVE = {
  'as it is': (text) => text,
  'a byte-order mark': (text) => `\ufeff${text}`,
  'UTF-16LE': (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
  'UTF-16BE': (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16(),
  'UTF-16 without a mark': (text) => Buffer.from(text, 'utf16le'),
  CRLF: (text) => text.replaceAll('\n', '\r\n'),
  CR: (text) => text.replaceAll('\n', '\r'),
  'blank lines': (text) => `\n${text.replaceAll('\n', '\n\n \t\n')}`,
  'no final newline': (text) => text.trimEnd(),
  gzip: (text) => gzipSync(text),
};
