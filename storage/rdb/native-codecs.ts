// Bloomery's own types are stored as their header, and then each of their arrays.

import { bloomFromHeader } from '../../filters/bloom/build.ts';
import { NATIVE_BLOOM_TYPE } from '../../filters/bloom/native-state.ts';
import { cuckooFromHeader } from '../../filters/cuckoo/native-cuckoo.ts';
import { NATIVE_CUCKOO_TYPE } from '../../filters/cuckoo/native-state.ts';
import { check, type Filter } from '../../filters/filter.ts';
import type { Allocator } from '../../kernel/heap.ts';
import type { Codec } from './codec.ts';
import { Field } from './format.ts';

function nativeCodec(
  name: string,
  fromHeader: (header: Buffer, allocator: Allocator) => Filter,
): Codec {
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
      check(filter.typeName === name, 'the header is of another type');
      for (const array of filter.arrays) yield* arrays.readInto(array);
      return filter;
    },
  };
}

export const nativeCodecs = [
  nativeCodec(NATIVE_BLOOM_TYPE, bloomFromHeader),
  nativeCodec(NATIVE_CUCKOO_TYPE, cuckooFromHeader),
];
