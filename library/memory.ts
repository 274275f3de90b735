// The arrays of the library's filters lie outside the JavaScript heap, so the collector cannot free them.

import { type Filter, releaseFilter } from '../filters/filter.ts';
import { Heap } from '../kernel/index.ts';
import { availableBytes } from '../server/system/memory.ts';

export const heap = new Heap(availableBytes());

const registry = new FinalizationRegistry(releaseFilter);

/** Frees a filter's arrays once `owner` has been collected. */
export function releaseWith<Type extends Filter>(owner: object, filter: Type): Type {
  registry.register(owner, filter);
  return filter;
}
