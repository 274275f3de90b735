// Reads and replaces files in the style of redis.conf.

import { isUtf8 } from 'node:buffer';
import fs from 'node:fs';
import path from 'node:path';
import { compileGlob } from '../../engine/arguments/glob.ts';
import { splitTokens } from '../../protocol/quoting.ts';
import { messageOf } from '../../storage/errors.ts';
import { fromLatin1, invalid, toLatin1 } from './kinds.ts';
import type { Problems } from './problems.ts';

const MAX_FILE_BYTES = 1024 * 1024;

/** A setting as it was given, and where. */
export interface Directive {
  readonly origin: string;
  readonly name: string;
  readonly tokens: readonly string[];
}

export type Splitter = (line: string) => string[] | undefined;

export function readDirectives(
  file: string,
  problems: Problems,
  split: Splitter = splitTokens,
): Directive[] {
  const lines = problems.attempt(() => readLines(file)) ?? [];
  return lines.flatMap(
    (line, index) =>
      problems.attempt(() => parseLine(line, `${file}, line ${index + 1}`, split)) ?? [],
  );
}

function parseLine(line: string, origin: string, split: Splitter): Directive[] {
  const [name, ...tokens] = tokensOf(line, split) ?? invalid(`${origin}: unbalanced quotes`);
  if (name === undefined) return [];
  // In another encoding, a password or path would not match the UTF-8 bytes that clients and the
  // system use.
  if (!isUtf8(Buffer.from(line, 'latin1')))
    invalid(
      `${origin}: it is not UTF-8: save it as UTF-8${split === splitTokens ? ', or write a byte as "\\xNN"' : ''}`,
    );
  return [{ origin, name, tokens }];
}

/**
 * The files that an `include` line names. A relative path that is not in the working directory is
 * looked for beside the file that has the line. Its last part may have wildcards.
 */
export function includedFiles({ origin, tokens }: Directive, beside = '.'): string[] {
  if (tokens.length !== 1) invalid(`${origin}: include takes one path`);
  const given = fromLatin1(tokens[0]);
  const pattern = /[*?[]/.test(path.basename(given)) ? path.basename(given) : undefined;
  const places = [given, path.resolve(beside, given)].map((place) =>
    path.resolve(pattern ? path.dirname(place) : place),
  );
  const found = places.find(fs.existsSync) ?? invalid(`${origin}: ${given} does not exist`);
  if (!pattern) return [found];
  try {
    const names = fs.readdirSync(found).filter(compileGlob(pattern));
    return names
      .filter((name) => name[0] !== '.')
      .sort()
      .map((name) => path.join(found, name));
  } catch (error) {
    return invalid(`${origin}: cannot list ${given}: ${messageOf(error)}`);
  }
}

/** Replaces a file in one step, and keeps its mode. */
export function replaceLines(link: string, lines: readonly string[]): void {
  const contents = Buffer.from(lines.map((line) => `${line}\n`).join(''), 'latin1');
  if (contents.length > MAX_FILE_BYTES) invalid(`it would be larger than ${MAX_FILE_BYTES} bytes`);
  const file = fs.realpathSync(link);
  const temporary = `${file}.${process.pid}.tmp`;
  try {
    fs.writeFileSync(temporary, contents, { mode: fs.statSync(file).mode, flush: true });
    fs.renameSync(temporary, file);
  } finally {
    fs.rmSync(temporary, { force: true });
  }
}

export function tokensOf(line: string, split: Splitter = splitTokens): string[] | undefined {
  return /^[ \t]*#/.test(line) ? [] : split(line);
}

export function readLines(file: string): string[] {
  let bytes: Buffer;
  try {
    if (fs.statSync(file).size > MAX_FILE_BYTES)
      throw new Error(`it is larger than ${MAX_FILE_BYTES} bytes`);
    bytes = fs.readFileSync(file);
  } catch (error) {
    invalid(`cannot read the configuration file ${file}: ${messageOf(error)}`);
  }
  const text = decode(bytes);
  if (text.includes('\0')) invalid(`${file} holds zero bytes: save it as UTF-8`);
  return text.split(/\r\n|\r|\n/);
}

/** Editors on Windows add a byte-order mark, or save as UTF-16. */
function decode(bytes: Buffer): string {
  const mark = bytes.toString('hex', 0, 3);
  if (mark.startsWith('fffe')) return toLatin1(new TextDecoder('utf-16le').decode(bytes));
  if (mark.startsWith('feff')) return toLatin1(new TextDecoder('utf-16be').decode(bytes));
  return bytes.toString('latin1', mark === 'efbbbf' ? 3 : 0);
}
