// The files of `bloomery export`, as bytes in memory.

import { Assembler } from '../filters/chunks/assembler.ts';
import { chunksOf } from '../filters/chunks/chunks.ts';
import { checkFormat } from '../filters/errors.ts';
import { FilterFileDecoder, FilterFileEncoder } from '../filters/exchange/filter-file.ts';
import type { FamilyTraits } from '../filters/families/traits.ts';
import type { Filter } from '../filters/filter.ts';
import { heap } from './memory.ts';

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
  checkFormat(!decoder.hasParts, 'it holds a filter with parts, which only a server can open');
  checkFormat(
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
