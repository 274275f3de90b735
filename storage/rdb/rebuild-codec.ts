// A key with a rebuild has a module type of its own, so that no other reader, and no earlier
// release, can take an unfinished filter for a whole one.

import { checkFormat } from '../../filters/errors.ts';
import { familyOfType } from '../../filters/families/traits.ts';
import type { Filter, ItemFilter } from '../../filters/filter.ts';
import type { Heap, Steps } from '../../kernel/index.ts';
import type { Rebuild } from '../keyspace/rebuild.ts';
import { failed, secondFilterOf } from '../keyspace/rebuild.ts';
import type { ArrayReader } from './array-reader.ts';
import { encodeModuleType, Field, type ModuleType } from './format.ts';
import type { RdbReader } from './reader.ts';
import { readFields, readModuleValue, requireVersion, writeTypeAndFields } from './values.ts';
import type { RdbWriter } from './writer.ts';

export const REBUILD_TYPE: ModuleType = { name: 'BMYrebuil', version: 1 };
const STATE = /^(\w{1,64}) (\d{1,15}) (?:live|(unfinished)(?: ([ -~]{1,200}))?)$/;

export function writeRebuild(filter: Filter, rebuild: Rebuild, writer: RdbWriter): void {
  const { id, startedAtMs, isFirst, failure } = rebuild;
  const successor = secondFilterOf(rebuild);
  const state = [id, startedAtMs, isFirst ? 'unfinished' : 'live', failure ?? []].flat();
  writer.length(encodeModuleType(REBUILD_TYPE));
  writer.bytesField(Buffer.from(state.join(' ')));
  for (const each of successor ? [filter, successor] : [filter]) {
    writer.byte(Field.unsigned);
    writeTypeAndFields(each, writer);
  }
  writer.byte(Field.end);
}

export function* readRebuild(
  type: ModuleType,
  reader: RdbReader,
  heap: Heap,
): Steps<{ filter: Filter; rebuild: Rebuild }> {
  requireVersion(type, REBUILD_TYPE.version);
  reader.expectField(Field.string);
  const [, id, time, unfinished, failure] = STATE.exec(reader.text()) ?? [];
  checkFormat(id !== undefined, "a rebuild's state is malformed");
  const isFirst = unfinished !== undefined;
  return yield* readModuleValue(reader, heap, function* (arrays) {
    const filter = yield* readItemFilter(reader, arrays);
    const target = isFirst ? filter : yield* readItemFilter(reader, arrays);
    checkFormat(target.family === filter.family, 'a rebuild mixes two families');
    const begun: Rebuild = { state: 'building', id, startedAtMs: Number(time), isFirst, target };
    return { filter, rebuild: failure === undefined ? begun : failed(begun, failure) };
  });
}

function* readItemFilter(reader: RdbReader, arrays: ArrayReader): Steps<ItemFilter> {
  reader.expectField(Field.unsigned);
  const type = reader.moduleType();
  checkFormat(familyOfType(type.name)?.input === 'items', `a ${type.name} cannot be rebuilt`);
  return (yield* readFields(type, reader, arrays)) as ItemFilter;
}
