// Bloomery's own types are stored as their header, and then each of their arrays.

import { checkFormat } from '../../filters/errors.ts';
import { FAMILIES, type FamilyTraits } from '../../filters/families.ts';
import { Head, PARTED_TYPE } from '../../filters/parts/head.ts';
import type { Codec } from './codec.ts';
import { Field } from './format.ts';

function nativeCodec({
  nativeType: name,
  fromHeader,
}: Pick<FamilyTraits, 'nativeType' | 'fromHeader'>): Codec {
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

export const nativeCodecs = [
  ...FAMILIES,
  { nativeType: PARTED_TYPE, fromHeader: Head.fromHeader },
].map(nativeCodec);
