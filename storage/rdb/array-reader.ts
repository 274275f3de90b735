import { checkFormat } from '../../filters/errors.ts';
import type { Filter } from '../../filters/filter.ts';
import type { Allocator, ByteArray, Heap, Steps } from '../../kernel/index.ts';
import { Field } from './format.ts';
import { MAX_LZF_RATIO } from './lzf.ts';
import type { OpenString, RdbReader } from './reader.ts';

/** Reads the arrays of one value, and can release them all if the value proves bad. */
export class ArrayReader {
  private readonly allocated: ByteArray[] = [];

  constructor(
    private readonly reader: RdbReader,
    private readonly heap: Heap,
  ) {}

  /** Reads the next field into a new array. */
  *read(): Steps<ByteArray> {
    const field = this.open();
    checkFormat(field.length > 0, 'an array is empty');
    const array = this.heap.allocate(field.length);
    this.allocated.push(array);
    yield* fill(array, field);
    return array;
  }

  /** Builds a blank filter, unless its arrays are more than the rest of the data could fill. */
  build(build: (allocator: Allocator) => Filter): Filter {
    const mostBytes = this.reader.source.remainingBytes * MAX_LZF_RATIO;
    return build({
      allocateAll: (lengths) => {
        checkFormat(
          lengths.reduce((sum, length) => sum + length, 0) <= mostBytes,
          'the data ends early',
        );
        const arrays = this.heap.allocateAll(lengths);
        this.allocated.push(...arrays);
        return arrays;
      },
    });
  }

  *readInto(array: ByteArray): Steps {
    const field = this.open();
    checkFormat(field.length === array.length, 'an array does not match its header');
    yield* fill(array, field);
  }

  releaseAll(): void {
    for (const array of this.allocated) array.release();
  }

  private open(): OpenString {
    this.reader.expectField(Field.string);
    return this.reader.openString();
  }
}

function* fill(array: ByteArray, { pieces }: OpenString): Steps {
  let offset = 0;
  for (const piece of pieces) {
    array.write(offset, piece);
    offset += piece.length;
    yield;
  }
}
