import { ITEM_BYTES, isPresent, lookupItem } from './support/items.ts';
import { drive, fill, freshAdds } from './support/load.ts';
import type { Target } from './support/targets.ts';
import { ItemTraffic } from './support/traffic.ts';

/** Every key starts with this, and is deleted afterwards, so a peer's other data is left alone. */
const KEY = 'bench';
const FILTER_ITEMS = 10_000_000;
const MIXED_KEYS = 1000;

export type FilterKind = 'classic' | 'multiblock32' | 'cuckoo';

/** The filters that some workloads share. */
export interface Dataset {
  readonly keys: readonly string[];
  create(target: Target, kind: FilterKind): Promise<void>;
}

export interface Workload {
  readonly name: string;
  /** What we run it on. RedisBloom runs the first. */
  readonly kinds: readonly FilterKind[];
  readonly dataset: Dataset;
  /** It changes the dataset, which is therefore made anew for each round. */
  readonly writes?: boolean;
  readonly logs?: boolean;
  readonly connections: number;
  readonly protocol?: 3;
  readonly usesTls?: boolean;
  /** Its clients sign in as a user with these ACL rules. */
  readonly permissions?: readonly string[];
  traffic(key: string): ItemTraffic;
  /** The answer that item `index` must get: 'yes' always, the others nearly always. */
  expected(index: number): 'yes' | 'mostly yes' | 'mostly no';
}

/** Each kind has its own key, all of one length. */
export const keyOf = (kind: FilterKind): string => `${KEY}:${kind.slice(0, 2)}`;

function single(capacity: number, filled: number, itemBytes = ITEM_BYTES): Dataset {
  return {
    keys: (['classic', 'multiblock32', 'cuckoo'] as const).map(keyOf),
    async create(target, kind) {
      const key = keyOf(kind);
      await target.call('DEL', key);
      if (kind === 'cuckoo') await target.call('CF.RESERVE', key, capacity);
      else if (kind === 'multiblock32')
        await target.call('BF.CREATE', key, 'CAPACITY', capacity, 'ERROR', 0.01, 'LAYOUT', kind);
      else await target.call('BF.RESERVE', key, 0.01, capacity);
      await fill(
        target,
        kind === 'cuckoo' ? ['CF.INSERT', key, 'ITEMS'] : ['BF.MADD', key],
        filled,
        itemBytes,
      );
    },
  };
}

const full = single(FILTER_ITEMS, FILTER_ITEMS);
/** Adds are timed in the middle of a filter's life. */
const started = single(FILTER_ITEMS, 4e6);
const mixedKey = (index: number): string => `${KEY}:${String(index).padStart(3, '0')}`;
const mixed: Dataset = {
  keys: Array.from({ length: MIXED_KEYS }, (_, index) => mixedKey(index)),
  async create(target) {
    await target.call('DEL', ...this.keys);
    await Promise.all(
      this.keys.map((key) => target.call('BF.RESERVE', key, 0.01, FILTER_ITEMS / MIXED_KEYS)),
    );
    await drive(
      target,
      freshAdds((command) => ['BF.MADD', mixedKey(command % MIXED_KEYS)], 4e6),
      { connections: 4 },
    );
  },
};

function lookups(
  name: string,
  command: string,
  items: number,
  options: Partial<Workload> & {
    pipeline?: number;
    added?: number;
    itemBytes?: number;
    batch?: number;
  },
): Workload {
  const { batch = 1000, pipeline = 1, added = FILTER_ITEMS, itemBytes } = options;
  const itemsPerCommand = command.endsWith('.MEXISTS') ? batch : 1;
  return {
    name,
    kinds: ['classic'],
    dataset: full,
    connections: itemsPerCommand === 1000 ? 4 : 50,
    traffic: (key) =>
      new ItemTraffic({
        args: () => [command, key],
        itemsPerCommand,
        pipeline,
        items,
        itemBytes,
        itemAt: (index) => lookupItem(index, added),
      }),
    expected: (index) => (isPresent(index) ? 'yes' : 'mostly no'),
    ...options,
  };
}

function adds(name: string, options: Partial<Workload> & { items?: number }): Workload {
  const isCuckoo = options.kinds?.[0] === 'cuckoo';
  return {
    name,
    kinds: ['classic'],
    dataset: started,
    writes: true,
    connections: 4,
    traffic: (key) =>
      freshAdds(
        () => (isCuckoo ? ['CF.INSERT', key, 'ITEMS'] : ['BF.MADD', key]),
        options.items ?? 2e6,
      ),
    expected: () => 'mostly yes',
    ...options,
  };
}

const BOTH: FilterKind[] = ['classic', 'multiblock32'];

export const HEADLINE_WORKLOADS: readonly Workload[] = [
  lookups('BF.EXISTS, no pipeline', 'BF.EXISTS', 1e5, {}),
  lookups('BF.EXISTS, one connection', 'BF.EXISTS', 3e4, { connections: 1 }),
  lookups('BF.MEXISTS, 10 items, no pipeline', 'BF.MEXISTS', 8e5, { batch: 10 }),
  lookups('BF.EXISTS, pipeline 16', 'BF.EXISTS', 5e5, { pipeline: 16 }),
  lookups('BF.EXISTS, pipeline 128', 'BF.EXISTS', 1e6, { pipeline: 128 }),
  lookups('BF.MEXISTS, 1000 items', 'BF.MEXISTS', 2e6, { kinds: BOTH }),
  lookups('BF.MEXISTS, 1000 items, RESP3', 'BF.MEXISTS', 2e6, { protocol: 3 }),
  lookups('CF.MEXISTS, 1000 items', 'CF.MEXISTS', 2e6, { kinds: ['cuckoo'] }),
  adds('BF.MADD, 1000 items', { kinds: BOTH }),
  adds('BF.MADD, 1000 items, log on', { logs: true }),
  adds('CF.INSERT, 1000 items', { kinds: ['cuckoo'] }),
];

export const FURTHER_WORKLOADS: readonly Workload[] = [
  lookups('BF.EXISTS, no pipeline, restricted user', 'BF.EXISTS', 1e5, {
    permissions: ['+bf.exists', '~other:*', `%R~${KEY}:*`],
  }),
  lookups('BF.EXISTS, no pipeline, TLS', 'BF.EXISTS', 5e4, { usesTls: true }),
  lookups('BF.EXISTS, pipeline 16, TLS', 'BF.EXISTS', 5e5, { pipeline: 16, usesTls: true }),
  {
    name: 'BF.ADD and BF.EXISTS over 1,000 keys, pipeline 128',
    kinds: ['classic'],
    dataset: mixed,
    writes: true,
    connections: 16,
    traffic: () =>
      new ItemTraffic({
        args: (index) => [
          index % 2 ? 'BF.EXISTS' : 'BF.ADD',
          mixedKey((index * 389 + (index >> 10)) % MIXED_KEYS),
        ],
        itemsPerCommand: 1,
        pipeline: 128,
        items: 5e5,
        itemAt: (index) => index,
      }),
    expected: (index) => (index % 2 ? 'mostly no' : 'mostly yes'),
  },
  adds('BF.MADD, growing from 100 to 1 M items', { dataset: single(100, 0), items: 1e6 }),
  lookups('BF.MEXISTS, on that grown filter', 'BF.MEXISTS', 5e5, {
    dataset: single(100, 1e6),
    added: 1e6,
  }),
  lookups('BF.MEXISTS, 100-byte items', 'BF.MEXISTS', 1e6, {
    dataset: single(FILTER_ITEMS, 2e6, 100),
    added: 2e6,
    itemBytes: 100,
  }),
  lookups('BF.MEXISTS, 100 M-item filter', 'BF.MEXISTS', 2e6, {
    dataset: single(1e8, 1e8),
    added: 1e8,
  }),
];
