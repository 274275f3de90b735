// Measured against predicted false-positive rates, by bits an item.

import { describePlan, planBloom } from '../filters/bloom/plan.ts';
import { buildBloom } from '../filters/families/build-bloom.ts';
import { type ItemFilter, releaseFilter } from '../filters/filter.ts';
import { fuseFromBatches } from '../filters/fuse/from-batches.ts';
import { describeFuse } from '../filters/fuse/state.ts';
import { layoutNamed } from '../filters/layouts/index.ts';
import type { Layout } from '../filters/layouts/layout.ts';
import { Heap, type Spans } from '../kernel/index.ts';
import type { Series } from './support/chart.ts';
import { absentItem, itemSpans } from './support/items.ts';
import { figure, table } from './support/report.ts';

const ITEMS = 1_000_000;
const LOOKUPS = 20_000_000;
const BITS_AN_ITEM = [8, 12, 16, 20];

/** Each layout and stride, with the rates in percent that Boost.Bloom publishes for it. */
const ROWS: [name: string, stride: number, published?: number[]][] = [
  ['classic', 0, [2.1566, 0.3146, 0.0456, 0.0066]],
  ['block32', 0],
  ['block64', 0, [3.3462, 1.031, 0.4035, 0.1879]],
  ['block64', 1, [3.0448, 0.8244, 0.2885, 0.1185]],
  ['block512', 0],
  ['multiblock32', 0, [2.7234, 0.5407, 0.1174, 0.0277]],
  ['multiblock32', 1, [2.4625, 0.4428, 0.0866, 0.018]],
  ['multiblock64', 0, [2.4515, 0.4244, 0.0776, 0.0148]],
  ['multiblock64', 1, [2.3208, 0.3758, 0.0641, 0.012]],
];

interface Subject {
  readonly name: string;
  readonly isCharted: boolean;
  readonly published?: number[];
  predict(bitsAnItem: number): number;
  build(bitsAnItem: number, items: Spans, heap: Heap): ItemFilter;
}

function bloomSubject([name, stride, published]: (typeof ROWS)[number]): Subject {
  const planAt = (bitsAnItem: number): ReturnType<typeof planBloom> =>
    planBloom({
      layout: layoutNamed(name) as Layout,
      stride,
      bits: bitsAnItem * ITEMS,
      capacity: ITEMS,
      errorRate: 0.01,
      mode: 'overfill',
      expansion: 0,
      hashes: 0,
      seed: 0n,
    });
  return {
    name: stride ? `${name}, stride ${stride}` : name,
    isCharted: !stride,
    published,
    predict: (bitsAnItem) => describePlan(planAt(bitsAnItem)).error,
    build(bitsAnItem, items, heap) {
      const filter = buildBloom(planAt(bitsAnItem), heap);
      filter.add(items, 0, new Uint8Array(ITEMS));
      return filter;
    },
  };
}

/** A fuse is sized by its rate, so this looks for the lowest that fits. */
function fuseRateAt(bitsAnItem: number): number {
  const plan = (errorRate: number): ReturnType<typeof describeFuse> =>
    describeFuse({ errorRate, mode: 'refuse' }, ITEMS);
  let rate = 2 ** -bitsAnItem;
  while (plan(rate).bits > bitsAnItem * ITEMS) rate *= 1.002;
  return rate;
}

const FUSE: Subject = {
  name: 'fuse',
  isCharted: true,
  predict: fuseRateAt,
  build: (bitsAnItem, items, heap) =>
    fuseFromBatches([items], { errorRate: fuseRateAt(bitsAnItem), mode: 'refuse' }, heap),
};

/** Returns the series of the layouts without a stride, for a chart. */
export function benchAccuracy(): Series[] {
  const row = table("False positives in percent (and as a multiple of Boost.Bloom's)", [
    'layout',
    ...BITS_AN_ITEM.map((bits) => `${bits} bits an item`),
  ]);
  const [items, lookups] = [itemSpans(ITEMS, (index) => index), itemSpans(LOOKUPS, absentItem)];
  const [heap, marks] = [new Heap(), new Uint8Array(LOOKUPS)];
  return [...ROWS.map(bloomSubject), FUSE].flatMap((subject) => {
    const { name, published } = subject;
    const dots = BITS_AN_ITEM.map((bits): [number, number] => {
      const filter = subject.build(bits, items, heap);
      filter.lookUp(lookups, 0, marks);
      releaseFilter(filter);
      return [bits, (100 * filter.hits) / LOOKUPS];
    });
    const cells = dots.map(
      ([, percent], index) =>
        figure(percent) + (published ? ` (${(percent / published[index]).toFixed(2)})` : ''),
    );
    row(name, ...cells);
    const line = Array.from({ length: 13 }, (_, step): [number, number] => [
      8 + step,
      100 * subject.predict(8 + step),
    ]);
    return subject.isCharted ? [{ name, line, dots }] : [];
  });
}
