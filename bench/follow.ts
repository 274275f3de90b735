// What "bloomery follow" achieves on PostgreSQL, and what a followed key costs its lookups.

import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import fs from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { drive } from './support/load.ts';
import { figure, median, millions, percentile, table } from './support/report.ts';
import {
  atExit,
  NO_PERSISTENCE,
  onCores,
  PROGRAM,
  startBloomery,
  type Target,
} from './support/targets.ts';
import type { Traffic } from './support/traffic.ts';

const ROWS = 500_000;
const [COMMITS, COMMITS_PER_MS] = [5000, 1];
const LARGE_TRANSACTION = 5_000_000;
const KEY = 'bloomery_bench.email';

const insert = (first: number, last: number): string =>
  `INSERT INTO bloomery_bench SELECT 'user' || n || '@example.test' FROM generate_series(${first}, ${last}) n`;

class Follower {
  private readonly child: ChildProcess;
  private readonly times = new Map<string, number>();

  constructor(url: string, { port }: Target) {
    const args = [
      PROGRAM,
      'follow',
      KEY,
      '--error',
      '1e-4',
      '--no-audit',
      '--url',
      `redis://127.0.0.1:${port}`,
    ];
    const [command, ...rest] = onCores('0,1', args);
    this.child = spawn(command, rest, { env: { ...process.env, BLOOMERY_FROM: url } });
    atExit(() => this.child.kill());
    for (const stream of [this.child.stdout, this.child.stderr])
      stream?.on('data', (text) => {
        for (const word of String(text).match(/stale|current/g) ?? [])
          this.times.set(word, performance.now());
      });
  }

  /** From the start of its first build until the filter can be read. */
  async buildSeconds(): Promise<number> {
    while (!this.times.has('current')) {
      if (this.child.exitCode !== null)
        throw new Error('the follower has failed: is wal_level logical?');
      await sleep(50);
    }
    return (Number(this.times.get('current')) - Number(this.times.get('stale'))) / 1000;
  }

  get peakMemory(): string {
    const [, kilobytes] =
      /VmHWM:\s*(\d+)/.exec(fs.readFileSync(`/proc/${this.child.pid}/status`, 'utf8')) ?? [];
    return `${figure(Number(kilobytes) / 1000)} MB`;
  }

  async stop(): Promise<void> {
    this.child.kill();
    await once(this.child, 'exit');
  }
}

export async function benchFollow(url: string, rounds: number): Promise<void> {
  const server = await startBloomery(NO_PERSISTENCE);
  const database = new pg.Pool({ connectionString: url, max: 4 });
  const row = table('bloomery follow', ['what', 'result', "the follower's peak memory"]);
  await database.query(`DROP TABLE IF EXISTS bloomery_bench; CREATE TABLE bloomery_bench (email text);
    ALTER TABLE bloomery_bench REPLICA IDENTITY FULL; ${insert(1, ROWS)}; ANALYZE bloomery_bench`);
  const build = async (rows: number): Promise<Follower> => {
    const follower = new Follower(url, server);
    const rate = rows / (await follower.buildSeconds());
    row(
      `a build of ${millions(rows)} M rows`,
      `${figure(rate)} rows a second`,
      follower.peakMemory,
    );
    return follower;
  };

  let follower = await build(ROWS);
  const delays = await commitDelays(database, server);
  row(
    'from a commit to the filter, at 1,000 commits a second',
    `median ${figure(median(delays))} ms, 99th percentile ${figure(percentile(delays, 0.99))} ms`,
    '',
  );
  const rows = ROWS + LARGE_TRANSACTION;
  await database.query(insert(ROWS + 1, rows));
  const startMs = performance.now();
  await untilPresent(server, `user${rows}@example.test`, 100);
  row(
    `a transaction of ${millions(LARGE_TRANSACTION)} M rows`,
    `in the filter after ${figure((performance.now() - startMs) / 1000)} s`,
    follower.peakMemory,
  );
  await follower.stop();
  await database.query('ANALYZE bloomery_bench');
  await server.call('DEL', KEY);
  follower = await build(rows);
  await follower.stop();
  await database.query('DROP TABLE bloomery_bench');
  await database.end();
  for (const batch of [1, 1000])
    row(
      `lookups of ${batch} in a command, beside a plain key's`,
      await lookupShare(server, batch, rounds),
      '',
    );
  await server.stop();
}

async function untilPresent(server: Target, item: string, pollMs: number): Promise<void> {
  while ((await server.call('BF.EXISTS', KEY, item).catch(() => 0)) !== 1) await sleep(pollMs);
}

/** The times from the reply to a commit until a lookup finds the row, for every fifth commit. */
async function commitDelays(database: pg.Pool, server: Target): Promise<number[]> {
  const delays: number[] = [];
  const commit = async (index: number): Promise<void> => {
    await database.query(`INSERT INTO bloomery_bench VALUES ('new${index}')`);
    if (index % 5 > 0) return;
    const committedMs = performance.now();
    await untilPresent(server, `new${index}`, 1);
    delays.push(performance.now() - committedMs);
  };
  const commits: Promise<void>[] = [];
  for (const startMs = performance.now(); commits.length < COMMITS; await sleep(1))
    while (commits.length < Math.min(COMMITS, COMMITS_PER_MS * (performance.now() - startMs)))
      commits.push(commit(commits.length));
  await Promise.all(commits);
  return delays;
}

/** By server CPU, with audits on, and 128 single lookups in a pipeline. */
async function lookupShare(server: Target, batch: number, rounds: number): Promise<string> {
  const keys = ['ordinary', 'followed'];
  await server.call('DEL', ...keys);
  await server.call('BF.CREATE ordinary CAPACITY 1000000');
  await server.call('BF.CREATE followed CAPACITY 1000000 FOLLOWED');
  await server.call('FILTERSOURCE followed CLAIM bench nothing MAXLAG 3600000 AUDIT');
  await server.call(
    `FILTERSOURCE followed VOUCH bench ${await server.call('FILTERSOURCE followed MARK bench')} 0`,
  );
  const traffic = keys.map((key) => lookupsOf(key, batch));
  const ratios: number[] = [];
  for (let round = 0; round <= 3 * rounds; round++) {
    const ordinary = await drive(server, traffic[0], { connections: 4 });
    const followed = await drive(server, traffic[1], { connections: 4 });
    if (round > 0) ratios.push(ordinary.cpuSeconds / followed.cpuSeconds);
  }
  if (traffic[1].replies.includes('-')) throw new Error('a lookup has failed');
  return `${Math.round(100 * median(ratios))}% of the rate`;
}

function lookupsOf(key: string, batch: number): Traffic {
  const [isSingle, perMessage] = batch === 1 ? [true, 128] : [false, batch];
  const messages = Array.from({ length: Math.floor(1e6 / perMessage) }, (_, message) => {
    const items = Array.from({ length: perMessage }, (_, at) => `item${perMessage * message + at}`);
    const commands = isSingle
      ? items.map((item) => ['BF.EXISTS', key, item])
      : [['BF.MEXISTS', key, ...items]];
    const encode = (args: string[]): string =>
      `*${args.length}\r\n${args.map((text) => `$${text.length}\r\n${text}\r\n`).join('')}`;
    return Buffer.from(commands.map(encode).join(''));
  });
  const replyBytes = (isSingle ? 0 : `*${batch}\r\n`.length) + perMessage * ':0\r\n'.length;
  return { messages, replyBytes, replies: Buffer.alloc(messages.length * replyBytes) };
}
