// The filters in this process, with no network: memory and speed for each layout.

import { Bench } from 'tinybench';
import { planBloom } from '../filters/bloom/plan.ts';
import { RedisBloom } from '../filters/bloom/redis-bloom.ts';
import { NativeCuckoo } from '../filters/cuckoo/native-cuckoo.ts';
import { planCuckoo } from '../filters/cuckoo/native-state.ts';
import { buildBloom } from '../filters/families/build-bloom.ts';
import { arrayBytes, type ItemFilter, releaseFilter } from '../filters/filter.ts';
import { fuseFromBatches } from '../filters/fuse/from-batches.ts';
import { LAYOUTS } from '../filters/layouts/index.ts';
import { Heap, type Spans } from '../kernel/index.ts';
import { absentItem, itemSpans } from './support/items.ts';
import { figure, table } from './support/report.ts';

const CAPACITY = 10_000_000;
const ERROR_RATE = 0.01;
const CALL_ITEMS = 100_000;
const CALLS = CAPACITY / CALL_ITEMS;
const LOOKUP_CALLS = 20;

const heap = new Heap();
const marks = new Uint8Array(CALL_ITEMS);

interface Subject {
  readonly filter: ItemFilter;
  add(items: Spans): unknown;
}

function* subjects(): Generator<[string, Subject]> {
  const redis = RedisBloom.create(
    { capacity: CAPACITY, errorRate: ERROR_RATE, expansion: 0, nonScaling: true },
    heap,
  );
  yield ['classic (BF.RESERVE)', { filter: redis, add: (items) => redis.add(items, 0, marks) }];
  for (const layout of LAYOUTS) {
    const request = {
      layout,
      capacity: CAPACITY,
      errorRate: ERROR_RATE,
      mode: 'overfill',
      expansion: 0,
      hashes: 0,
      stride: 0,
      seed: 0n,
    } as const;
    const filter = buildBloom(planBloom(request), heap);
    yield [layout.name, { filter, add: (items) => filter.add(items, 0, marks) }];
  }
  const cuckoo = new NativeCuckoo(
    planCuckoo({ capacity: CAPACITY, errorRate: ERROR_RATE, expansion: 0 }),
    heap,
  );
  yield [
    'cuckoo (CF.CREATE)',
    {
      filter: cuckoo,
      add: (items) =>
        cuckoo.insert(items, 0, marks, {
          unlessPresent: false,
          maxLayers: 1,
          isItemPerCall: false,
        }),
    },
  ];
}

export function benchKernel(): void {
  const row = table('In process: 10 M items at 1%, in nanoseconds an item', [
    'layout',
    'bits an item',
    'add',
    'present',
    'absent',
  ]);
  const batches = (calls: number, itemAt: (index: number) => number): Spans[] =>
    Array.from({ length: calls }, (_, call) =>
      itemSpans(CALL_ITEMS, (index) => itemAt(call * CALL_ITEMS + index)),
    );
  const [added, absent] = [batches(CALLS, (index) => index), batches(LOOKUP_CALLS, absentItem)];

  const report = (name: string, filter: ItemFilter, addNanoseconds: number): void => {
    const times = [
      addNanoseconds,
      ...[added.slice(0, LOOKUP_CALLS), absent].map((items) =>
        nanosecondsAnItem(items, (batch) => filter.lookUp(batch, 0, marks)),
      ),
    ];
    row(name, ((8 * arrayBytes(filter)) / CAPACITY).toFixed(1), ...times.map(figure));
    releaseFilter(filter);
  };
  for (const [name, { filter, add }] of subjects())
    report(name, filter, nanosecondsAnItem(added, add));
  const startMs = performance.now();
  const fuse = fuseFromBatches(added, { errorRate: ERROR_RATE, mode: 'refuse' }, heap);
  report('fuse', fuse, (1e6 * (performance.now() - startMs)) / CAPACITY);
}

/** The median over the batches. Each is used once, so that none finds its bits in the cache. */
function nanosecondsAnItem(batches: readonly Spans[], work: (batch: Spans) => unknown): number {
  let next = 0;
  const bench = new Bench({ iterations: batches.length, time: 0, warmup: false, throws: true });
  const [{ result }] = bench
    .add('batch', () => void work(batches[next++ % batches.length]), { async: false })
    .runSync();
  if (result.state !== 'completed') throw new Error(`the measurement is ${result.state}`);
  return (result.latency.p50 * 1e6) / CALL_ITEMS;
}
