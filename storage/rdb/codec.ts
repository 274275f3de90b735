import type { Filter } from '../../filters/filter.ts';
import type { Head } from '../../filters/parts/head.ts';
import type { Steps } from '../../kernel/index.ts';
import type { ArrayReader } from './array-reader.ts';
import type { ModuleType } from './format.ts';
import type { RdbReader } from './reader.ts';
import type { RdbWriter } from './writer.ts';

/** How one type of filter is stored as a module's value. */
export interface Codec<Type extends Filter | Head = Filter | Head> extends ModuleType {
  write(filter: Type, writer: RdbWriter): void;
  read(reader: RdbReader, arrays: ArrayReader): Steps<Type>;
}
