import type { Geometry } from '../../kernel/index.ts';
import type { Layout } from './layout.ts';
import { probesForFill } from './rates.ts';

/** How many different items set this many cells (Swamidass and Baldi 2007). */
export function itemsFor(
  layout: Layout,
  { bits, hashes, stride }: Geometry,
  setCells: number,
): number {
  const cells = bits / layout.cellBits;
  if (setCells === 0 || cells === 0) return 0;
  // A completely full array would give an infinite estimate, so treat half a cell as empty.
  const fill = Math.min(setCells, cells - 0.5) / cells;
  return (
    (cells * probesForFill(fill, layout.windowBytes(hashes), stride)) / layout.cellsPerItem(hashes)
  );
}
