// `bloomery load`, from the start of the process to its end, for each format.

import { spawnSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { parquetWriteFile } from 'hyparquet-writer';
import { median, millions, table } from './support/report.ts';
import { onCores, PROGRAM, scratchDirectory, startBloomery } from './support/targets.ts';

const ROWS = 2_000_000;
const PLAIN_ROWS = 10_000_000;
const WRITTEN_ROWS = 100_000;

const idOf = (row: number): string => String(100_000_000_000 + row);
const emailOf = (row: number): string => `user${row}@example.test`;
const jsonOf = (row: number): string =>
  `{"id":${idOf(row)},"email":"${emailOf(row)}","name":"Doe, Jo","plan":"free"}`;

interface Input {
  readonly name: string;
  readonly rows: number;
  readonly flags: string;
  write(file: string): void;
}

function text(name: string, flags: string, head: string, lineOf: (row: number) => string): Input {
  const rows = flags === '' ? PLAIN_ROWS : ROWS;
  const write = (file: string): void => {
    fs.writeFileSync(file, head);
    for (let first = 0; first < rows; first += WRITTEN_ROWS) {
      const lines = Array.from({ length: WRITTEN_ROWS }, (_, row) => `${lineOf(first + row)}\n`);
      fs.appendFileSync(file, lines.join(''));
    }
  };
  return { name, rows, flags, write };
}

function parquet(name: string, column: string): Input {
  const write = (filename: string): void =>
    parquetWriteFile({
      filename,
      rowGroupSize: WRITTEN_ROWS,
      columnData: [
        {
          name: 'id',
          type: 'INT64',
          data: Array.from({ length: ROWS }, (_, row) => BigInt(idOf(row))),
        },
        {
          name: 'email',
          type: 'STRING',
          data: Array.from({ length: ROWS }, (_, row) => emailOf(row)),
        },
      ],
    });
  return { name, rows: ROWS, flags: `--column ${column}`, write };
}

const INPUTS = [
  text('plain text', '', '', idOf),
  text(
    'CSV',
    '--column email',
    'id,email,name,plan\n',
    (row) => `${idOf(row)},${emailOf(row)},"Doe, Jo",free`,
  ),
  text(
    'pg',
    '--format pg --no-header --column 2',
    '',
    (row) => `${idOf(row)}\t${emailOf(row)}\tDoe, Jo\t\\N`,
  ),
  text('JSON Lines, a string', '--field email', '', jsonOf),
  text('JSON Lines, a number', '--field id', '', jsonOf),
  text(
    'JSON array, a string',
    '--field email',
    '[\n',
    (row) => jsonOf(row) + (row < ROWS - 1 ? ',' : ']'),
  ),
  parquet('Parquet, a string', 'email'),
  parquet('Parquet, a number', 'id'),
];

export async function benchLoading(rounds: number): Promise<void> {
  const row = table(`Loading, in M lines a second, median of ${rounds} rounds`, [
    'input',
    'with --capacity',
    'counted first',
  ]);
  const file = path.join(scratchDirectory(), 'input');
  const server = await startBloomery([]);
  for (const { name, rows, flags, write } of INPUTS) {
    write(file);
    const rates: number[][] = [[], []];
    for (let round = 0; round < rounds; round++) {
      for (const [index, size] of [`--capacity ${rows}`, ''].entries()) {
        await server.call('FLUSHALL');
        const options = `${flags} ${size} --url redis://127.0.0.1:${server.port}`;
        rates[index].push(rows / secondsToLoad(file, options));
      }
    }
    row(name, ...rates.map((rate) => millions(median(rate))));
  }
  await server.stop();
}

function secondsToLoad(file: string, options: string): number {
  const [command, ...args] = onCores('1', [
    PROGRAM,
    'load',
    'k',
    file,
    ...options.trim().split(/ +/),
  ]);
  const startMs = performance.now();
  const { status, stderr } = spawnSync(command, args);
  if (status !== 0) throw new Error(`the load failed: ${stderr}`);
  return (performance.now() - startMs) / 1000;
}
