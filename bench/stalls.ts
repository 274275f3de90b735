// How long other clients wait while one runs a long command.

import { setTimeout as sleep } from 'node:timers/promises';
import {
  createDefaultFilters,
  createFullBloom,
  encodeLine,
  sendEncoded,
  writePattern,
} from './support/bulk.ts';
import { fill } from './support/load.ts';
import { startProber } from './support/prober.ts';
import { figure, median, table } from './support/report.ts';
import { scratchDirectory, startBloomery, type Target } from './support/targets.ts';
import { ItemTraffic } from './support/traffic.ts';

const SCALES = [0.1, 1];
const KEYS = 1e6;
const FILTER_BYTES = 500e6;
/** Freeing memory, and writing the log, go on after the reply. */
const AFTERWARDS_MS = 700;

interface Case {
  /** With the larger of its two sizes. */
  readonly name: string;
  /** Sets up, under the keys a, b and c. Returns the command to measure. */
  prepare(server: Target, scale: number): Promise<Buffer>;
  readonly probe?: string;
  /** Bytes that it reads and writes, at the larger size. */
  readonly trafficBytes?: number;
}

function batchOf(line: string, items: number): Buffer {
  const shape = { args: () => line.split(' '), itemsPerCommand: items, pipeline: 1, items };
  return new ItemTraffic({ ...shape, itemAt: (index) => 1e9 + index }).messages[0];
}

function onBlooms(keys: readonly string[], line: string, more: Partial<Case> = {}): Case {
  return {
    name: `${line}, 500 MB`,
    async prepare(server, scale) {
      for (const key of keys) await createFullBloom(server, key, scale * FILTER_BYTES);
      return encodeLine(line);
    },
    ...more,
  };
}

function onTwoCuckoos(line: string): Case {
  return {
    name: `${line}, 5 M items each`,
    async prepare(server, scale) {
      await server.call('CF.CREATE a ERROR 0.01 CAPACITY', scale * 1e7);
      await fill(server, ['CF.INSERT', 'a', 'ITEMS'], scale * 5e6);
      await server.call('COPY a b');
      await server.call('CF.CLEAR b');
      await sendEncoded(server, batchOf('CF.INSERT b ITEMS', scale * 5e6));
      return encodeLine(line);
    },
  };
}

/** A cuckoo filter that has grown, because one item filled both of its buckets. Returns a layer's size. */
async function createTwoLayers(server: Target, scale: number): Promise<number> {
  const [bucketSize, buckets] = scale < 1 ? [3, 2 ** 23] : [2, 2 ** 27];
  await server.call('CF.RESERVE a', bucketSize * buckets, 'BUCKETSIZE', bucketSize);
  await server.call('CF.INSERT a ITEMS', ...Array(2 * bucketSize + 1).fill('x'));
  return bucketSize * buckets;
}

function onTwoLayers(line: string): Case {
  return {
    name: `${line}, 537 MB in two layers`,
    async prepare(server, scale) {
      const layerBytes = await createTwoLayers(server, scale);
      await writePattern(
        server,
        'CF.LOADCHUNK a',
        [layerBytes, layerBytes],
        [7, ...Array(15).fill(0)],
      );
      return encodeLine(line);
    },
  };
}

const CASES: Case[] = [
  { name: 'nothing', prepare: async () => encodeLine('PING') },
  {
    name: 'CF.INSERT of 5,000 into a full filter',
    async prepare(server, scale) {
      await server.call('CF.CREATE a CAPACITY 10000 ERROR 0.01 NONSCALING');
      await server.call('CF.INSERT a ITEMS', ...Array(11_000).keys());
      return batchOf('CF.INSERT a ITEMS', scale * 5000);
    },
  },
  {
    name: 'BF.MADD of 30,000, growing 300 times',
    async prepare(server, scale) {
      await server.call('BF.CREATE a CAPACITY 100 ERROR 0.001 LAYOUT block512 EXPANSION 1');
      return batchOf('BF.MADD a', scale * 30_000);
    },
  },
  {
    name: 'CF.DEL that compacts 268 MB',
    prepare: (server, scale) => createTwoLayers(server, scale).then(() => encodeLine('CF.DEL a x')),
  },
  onTwoCuckoos('CF.MERGE UNION c a b'),
  onTwoCuckoos('CF.COMPARE a b'),
  onTwoLayers('CF.COMPACT a'),
  onTwoLayers('CF.STATS a'),
  onBlooms(['a', 'b'], 'BF.MERGE UNION a a b', { trafficBytes: 4 * FILTER_BYTES }),
  {
    name: 'the same during BGSAVE, while others add',
    probe: 'BF.ADD probe',
    async prepare(server, scale) {
      for (const key of ['a', 'b']) await createFullBloom(server, key, scale * FILTER_BYTES);
      return Buffer.concat([encodeLine('BGSAVE'), encodeLine('BF.MERGE UNION a a b')]);
    },
  },
  onBlooms(['a', 'b'], 'BF.COMPARE a b'),
  onBlooms(['a'], 'BF.STATS a'),
  onBlooms(['a'], 'COPY a b'),
  onBlooms(['a'], 'DUMP a'),
  {
    name: 'RESTORE, 500 MB',
    async prepare(server, scale) {
      await createFullBloom(server, 'a', scale * FILTER_BYTES);
      return encodeLine('RESTORE b 0', await server.callForBytes('DUMP a'));
    },
  },
  onBlooms(['a'], 'BGSAVE'),
  {
    name: 'BF.MADD of 10 M',
    async prepare(server, scale) {
      await server.call('BF.RESERVE a 0.01', scale * 1e7);
      return batchOf('BF.MADD a', scale * 1e7);
    },
  },
  {
    name: 'KMER.ADD of 100 M bases',
    async prepare(server, scale) {
      await server.call('KMER.RESERVE a 0.01', scale * 1e8);
      const bases = Buffer.alloc(scale * 1e8);
      for (let at = 0, state = 1; at < bases.length; at++) {
        state = Math.imul(state, 1664525) + 1013904223;
        bases[at] = 'ACGT'.charCodeAt(state >>> 30);
      }
      return encodeLine('KMER.ADD a', bases);
    },
  },
  { name: 'KEYS *', prepare: async () => encodeLine('KEYS *') },
  {
    name: 'DEL of 11 MB',
    prepare: (server) => createFullBloom(server, 'a', 11e6).then(() => encodeLine('DEL a')),
  },
  { name: 'FLUSHALL ASYNC', prepare: async () => encodeLine('FLUSHALL ASYNC') },
];

export async function benchStalls(rounds: number, only: RegExp): Promise<void> {
  const row = table('The longest wait of a lookup on another key, with the log on', [
    'command',
    'a tenth of the size: wait (ms)',
    'own time (ms)',
    'full size: wait (ms)',
    'own time (ms)',
  ]);
  const flags = ['--save', '', '--auto-aof-rewrite-percentage', '0', '--maxmemory', '0'];
  // They have both cores: the garbage collector and the log's syncs use other threads.
  const servers = await Promise.all(
    SCALES.map(() => startBloomery(flags, scratchDirectory(), '0,1')),
  );
  for (const each of CASES.filter(({ name }) => only.test(name))) {
    const cells: string[] = [];
    for (const [index, scale] of SCALES.entries()) {
      const runs: { waitMs: number; ownMs: number }[] = [];
      while (runs.length < rounds) runs.push(await measure(servers[index], each, scale));
      const ownMs = median(runs.map((run) => run.ownMs));
      const bandwidth = each.trafficBytes
        ? describeBandwidth(scale * each.trafficBytes, ownMs)
        : '';
      cells.push(figure(Math.max(...runs.map((run) => run.waitMs))), figure(ownMs) + bandwidth);
    }
    row(each.name, ...cells);
  }
  for (const server of servers) await server.stop();
}

async function measure(
  server: Target,
  { prepare, probe = 'BF.EXISTS probe' }: Case,
  scale: number,
): Promise<{ waitMs: number; ownMs: number }> {
  await server.call('CONFIG SET appendonly no');
  if (Number(await server.call('DBSIZE')) < scale * KEYS)
    await createDefaultFilters(server, scale * KEYS);
  // The log starts with a snapshot, which is quicker before the large filters exist.
  await server.call('CONFIG SET appendonly yes');
  await server.call('BF.ADD probe first');
  const command = await prepare(server, scale);
  await sleep(AFTERWARDS_MS);

  const prober = await startProber(server.port, probe);
  const startMs = performance.now();
  await sendEncoded(server, command);
  const ownMs = performance.now() - startMs;
  while (await server.info('persistence', 'rdb_bgsave_in_progress')) await sleep(20);
  while (await server.info('memory', 'lazyfree_pending_objects')) await sleep(20);
  await sleep(AFTERWARDS_MS);
  const waitMs = await prober.stop();
  await server.call('DEL a b c');
  return { waitMs, ownMs };
}

/** Beside a plain copy in this process, counting the bytes that each reads and writes. */
function describeBandwidth(trafficBytes: number, ms: number): string {
  const [source, target] = [1, 2].map((byte) => Buffer.alloc(trafficBytes / 4, byte));
  const startMs = performance.now();
  source.copy(target);
  const copyRate = (2 * source.length) / (performance.now() - startMs);
  return ` (${figure(trafficBytes / ms / 1e6)} GB/s; memcpy ${figure(copyRate / 1e6)})`;
}
