// Bloomery's own types are stored as their header, and then each of their arrays.

import { checkFormat } from '../../filters/errors.ts';
import { FAMILIES, type FamilyTraits } from '../../filters/families/traits.ts';
import type { Filter } from '../../filters/filter.ts';
import { Head, PARTED_TYPE } from '../../filters/parts/head.ts';
import type { Codec } from './codec.ts';
import { Field } from './format.ts';

function nativeCodec({ nativeType: name, fromHeader }: FamilyTraits): Codec<Filter> {
  return {
    name,
    version: 1,

    write(filter, writer) {
      writer.bytesField(filter.header());
      for (const array of filter.arrays) writer.arrayField(array);
    },

    *read(reader, arrays) {
      reader.expectField(Field.string);
      const header = reader.bytes();
      const filter = arrays.build((allocator) => fromHeader(header, allocator));
      checkFormat(filter.typeName === name, 'the header is of another type');
      for (const array of filter.arrays) yield* arrays.readInto(array);
      return filter;
    },
  };
}

const headCodec: Codec<Head> = {
  name: PARTED_TYPE,
  version: 1,
  write: (head, writer) => writer.bytesField(head.header()),

  *read(reader) {
    reader.expectField(Field.string);
    const header = reader.bytes();
    yield;
    return Head.fromHeader(header);
  },
};

export const nativeCodecs = [...FAMILIES.map(nativeCodec), headCodec];
