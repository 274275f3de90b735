import { block32, block64, block512 } from './block.ts';
import { classic } from './classic.ts';
import { counting } from './counting.ts';
import { firestore } from './firestore.ts';
import { fuse } from './fuse.ts';
import { guava } from './guava.ts';
import type { Layout } from './layout.ts';
import { multiblock32, multiblock64 } from './multiblock.ts';

/** These come first in STORED_LAYOUTS, in this order. */
const TABLE = [
  classic,
  block32,
  block64,
  block512,
  multiblock32,
  multiblock64,
  counting,
  firestore,
  guava,
] as const;

/** The layouts of filters that are created empty. */
export const LAYOUTS: readonly Layout[] = TABLE;
/** A layout's place here is its number in stored headers: add to the end, and never reorder. */
export const STORED_LAYOUTS: readonly Layout[] = [...TABLE, fuse];
export const LAYOUT_NAMES = TABLE.map(({ name }) => name);

export function layoutNamed(name: string): Layout | undefined {
  return STORED_LAYOUTS.find((layout) => layout.name === name.toLowerCase());
}
