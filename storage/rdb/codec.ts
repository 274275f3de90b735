import type { Filter } from '../../filters/filter.ts';
import type { ByteArray } from '../../kernel/byte-array.ts';
import type { Steps } from '../steps.ts';
import type { ModuleType } from './format.ts';
import type { RdbReader } from './reader.ts';
import type { RdbWriter } from './writer.ts';

/** Reads the next field into a new array, which is released again if the value proves bad. */
export type ArrayReader = () => Steps<ByteArray>;

/** How one type of filter is stored as a module's value. */
export interface Codec<Type extends Filter = Filter> extends ModuleType {
  write(filter: Type, writer: RdbWriter): void;
  read(reader: RdbReader, readArray: ArrayReader): Steps<Type>;
}
