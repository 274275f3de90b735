import { classic } from './classic.ts';
import type { Layout } from './layout.ts';
import { scatteredRate } from './rates.ts';

export const COUNTER_BITS = 4;

/** The classic layout with a counter in place of each bit (Fan et al. 2000). */
export const counting: Layout<'counting'> = {
  ...classic,
  name: 'counting',
  cellBits: COUNTER_BITS,
  probe: (kernel) => kernel.counting,
  predict: (items, { bits, hashes }) => scatteredRate(items, bits / COUNTER_BITS, hashes),
};
