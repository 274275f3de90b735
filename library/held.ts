// What the library's filters share. Their arrays lie outside the JavaScript heap.

import { Assembler } from '../filters/assembler.ts';
import { chunksOf } from '../filters/chunks.ts';
import { FilterFileDecoder, FilterFileEncoder } from '../filters/exchange/filter-file.ts';
import type { FamilyTraits } from '../filters/families.ts';
import { check, type Filter, releaseFilter } from '../filters/filter.ts';
import { Heap } from '../kernel/heap.ts';
import { availableBytes } from '../server/system/memory.ts';

export const heap = new Heap(availableBytes());

const registry = new FinalizationRegistry(releaseFilter);

/** Frees a filter's arrays once `owner` has been collected. */
export function hold<Type extends Filter>(owner: object, filter: Type): Type {
  registry.register(owner, filter);
  return filter;
}

export function encodeFile(family: FamilyTraits, filter: Filter): Uint8Array {
  const encoder = new FilterFileEncoder();
  return Buffer.concat([
    ...encoder.start(family),
    ...[...chunksOf(filter)].flatMap((chunk) => encoder.chunk(chunk)),
    ...encoder.end(),
  ]);
}

export function decodeFile(family: FamilyTraits, file: Uint8Array): Filter {
  let rest = Buffer.from(file.buffer, file.byteOffset, file.length);
  const decoder = new FilterFileDecoder((count) => {
    const bytes = rest.subarray(0, count);
    rest = rest.subarray(count);
    return bytes;
  });
  check(
    decoder.family === family,
    `it holds a ${decoder.family.name} filter, not a ${family.name} filter`,
  );
  const assembler = new Assembler(family, heap);
  try {
    for (const chunk of [...decoder.chunks()]) assembler.add(chunk);
    return assembler.finish();
  } catch (error) {
    assembler.discard();
    throw error;
  }
}
