// Sequences through KMER.*, beside the same k-mers sent one by one through BF.*.

import { randomFillSync } from 'node:crypto';
import { CommandWriter } from '../protocol/command-writer.ts';
import { drive, type Measurement } from './support/load.ts';
import { figure, millions, table } from './support/report.ts';
import { NO_PERSISTENCE, startBloomery, type Target } from './support/targets.ts';

const K = 31;
const KMERS = 100_000_000;
const PIECE_KMERS = 250_000;
const ERROR_RATE = 0.01;
const CONNECTIONS = 2;
/** As items the k-mers take 3.8 GB, so they are encoded and sent this many at a time. */
const SLICE_KMERS = 5_000_000;
const BATCH_KMERS = 1000;

function randomBases(count: number): Buffer {
  const bases = randomFillSync(Buffer.allocUnsafe(count));
  for (let at = 0; at < count; at++) bases[at] = 'ACGT'.charCodeAt(bases[at] & 3);
  return bases;
}

export async function benchKmer(): Promise<void> {
  const row = table(
    `${KMERS / 1e6} M random 31-mers at 1%, in M k-mers a second (wall clock / of server CPU)`,
    ['commands', 'add', 'query', 'bits a k-mer'],
  );
  const genome = randomBases(KMERS + K - 1);
  const server = await startBloomery(NO_PERSISTENCE);
  const rates = (measurements: Measurement[]): string =>
    (['wallSeconds', 'cpuSeconds'] as const)
      .map((clock) => millions(KMERS / measurements.reduce((sum, each) => sum + each[clock], 0)))
      .join(' / ');
  const bitsOf = async (key: string): Promise<string> =>
    ((8 * Number(await server.call('MEMORY USAGE', key))) / KMERS).toFixed(1);

  await server.call('KMER.RESERVE kmers', ERROR_RATE, KMERS);
  const added = await sendSequences(server, 'KMER.ADD', genome, `*1\r\n:${PIECE_KMERS}\r\n`);
  const queried = await sendSequences(
    server,
    'KMER.QUERY',
    genome,
    `*1\r\n*2\r\n:${PIECE_KMERS}\r\n:${PIECE_KMERS}\r\n`,
  );
  row('KMER.ADD, KMER.QUERY', rates([added]), rates([queried]), await bitsOf('kmers'));

  await server.call(
    `BF.CREATE items CAPACITY ${KMERS} ERROR ${ERROR_RATE} LAYOUT multiblock32 OVERFILL`,
  );
  const [adds, lookups] = [
    await sendItems(server, 'BF.MADD', genome),
    await sendItems(server, 'BF.MEXISTS', genome),
  ];
  row('BF.MADD, BF.MEXISTS on multiblock32', rates(adds), rates(lookups), await bitsOf('items'));
  await measureRates(server);
  await server.stop();
}

async function sendSequences(
  server: Target,
  command: string,
  genome: Buffer,
  reply: string,
): Promise<Measurement> {
  const messages = Array.from({ length: KMERS / PIECE_KMERS }, (_, piece) => {
    const writer = new CommandWriter();
    writer.command([
      command,
      'kmers',
      genome.subarray(piece * PIECE_KMERS, (piece + 1) * PIECE_KMERS + K - 1),
    ]);
    return writer.view();
  });
  const replies = Buffer.alloc(messages.length * reply.length);
  const measurement = await drive(
    server,
    { messages, replies, replyBytes: reply.length },
    { connections: CONNECTIONS },
  );
  if (String(replies) !== reply.repeat(messages.length))
    throw new Error(`${command} gave a wrong count`);
  return measurement;
}

async function sendItems(server: Target, command: string, genome: Buffer): Promise<Measurement[]> {
  const measurements: Measurement[] = [];
  const replyBytes = `*${BATCH_KMERS}\r\n`.length + 4 * BATCH_KMERS;
  for (let first = 0; first < KMERS; first += SLICE_KMERS) {
    const messages = Array.from({ length: SLICE_KMERS / BATCH_KMERS }, (_, batch) => {
      const writer = new CommandWriter(40 * BATCH_KMERS);
      writer.command([command, 'items'], BATCH_KMERS);
      for (let at = first + batch * BATCH_KMERS, end = at + BATCH_KMERS; at < end; at++)
        writer.bulk(genome, at, at + K);
      return writer.view();
    });
    const replies = Buffer.alloc(messages.length * replyBytes);
    measurements.push(
      await drive(server, { messages, replies, replyBytes }, { connections: 2 * CONNECTIONS }),
    );
    if (command === 'BF.MEXISTS' && replies.includes(':0'))
      throw new Error('an added k-mer was reported absent');
  }
  return measurements;
}

/** The measurement behind the margins in filters/kmer/sizing.ts. */
async function measureRates(server: Target): Promise<void> {
  const row = table('5 M k-mers, at capacity', [
    'asked',
    'bits a k-mer',
    'random k-mers',
    'one substitution away',
  ]);
  const capacity = 5_000_000;
  const genome = randomBases(capacity + K - 1);
  // Every window of this copy holds exactly one changed base.
  const mutated = genome.map((base, at) =>
    at % K === 0 ? 'CGTA'.charCodeAt('ACGT'.indexOf(String.fromCharCode(base))) : base,
  );
  for (const errorRate of [0.1, 0.01, 0.001, 0.0001]) {
    await server.call('DEL rates');
    await server.call('KMER.RESERVE rates', errorRate, capacity);
    await server.call('KMER.ADD rates', genome);
    const counts = (await server.call(
      'KMER.QUERY rates',
      randomBases(4 * capacity),
      Buffer.from(mutated),
    )) as [number, number][];
    const bits = (8 * Number(await server.call('MEMORY USAGE rates'))) / capacity;
    row(
      `${100 * errorRate}%`,
      bits.toFixed(1),
      ...counts.map(([kmers, hits]) => `${figure((100 * hits) / kmers)}%`),
    );
  }
}
