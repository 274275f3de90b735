// What the library's filters share. Their arrays lie outside the JavaScript heap.

import { Assembler } from '../filters/assembler.ts';
import { chunksOf } from '../filters/chunks.ts';
import { FilterFileDecoder, FilterFileEncoder } from '../filters/exchange/filter-file.ts';
import type { FamilyTraits } from '../filters/families.ts';
import { check, type Filter, releaseFilter } from '../filters/filter.ts';
import type { Spans } from '../kernel/batch.ts';
import { Heap } from '../kernel/heap.ts';
import { availableBytes } from '../server/memory.ts';

export const heap = new Heap(availableBytes());

const registry = new FinalizationRegistry(releaseFilter);

/** Frees a filter's arrays once `owner` has been collected. */
export function hold<Type extends Filter>(owner: object, filter: Type): Type {
  registry.register(owner, filter);
  return filter;
}

export function spansOf(items: Iterable<string | Uint8Array>): Spans {
  if (typeof items === 'string') throw new TypeError('expected a list of items, not one string');
  const list = Array.from(items);
  const bounds = new Int32Array(2 * list.length);
  let end = 0;
  for (const [index, item] of list.entries()) {
    // A number could be written in many ways, and the wrong one would be "absent".
    if (typeof item !== 'string' && !(item instanceof Uint8Array))
      throw new TypeError('an item must be a string or a Uint8Array');
    bounds[2 * index] = end;
    end += Buffer.byteLength(item);
    bounds[2 * index + 1] = end;
  }
  if (end >= 2 ** 30) throw new RangeError('one call takes less than 1 GiB of items');
  const bytes = Buffer.allocUnsafe(end);
  for (const [index, item] of list.entries()) {
    if (typeof item === 'string') bytes.write(item, bounds[2 * index]);
    else bytes.set(item, bounds[2 * index]);
  }
  return { bytes, bounds, count: list.length };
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
