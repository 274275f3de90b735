import { HEADER_CURSOR } from '../../../filters/chunks/chunks.ts';
import { type FamilyTraits, familyOfType } from '../../../filters/families/traits.ts';
import type { Filter } from '../../../filters/filter.ts';
import { type Argument, encodeCommand } from '../../../protocol/command-writer.ts';
import { FrozenArray } from '../../../storage/frozen/frozen-array.ts';
import type { UndoAccount } from '../../../storage/frozen/undo-account.ts';
import type { Entry, FilterEntry } from '../../../storage/keyspace/entry.ts';
import { isStored } from '../../../storage/keyspace/rebuild.ts';
import { encodeMissing } from '../../../storage/rdb/missing-aux.ts';

/** Short enough for the receiver to apply in one go. */
const CHUNK_BYTES = 128 * 1024;
const scratch = Buffer.alloc(CHUNK_BYTES);
const zeros = Buffer.alloc(CHUNK_BYTES);

/** A key as it is now, as the recorded commands that give another node the same. */
export class FrozenKey {
  private readonly steps: Iterable<Argument[]>[] = [];
  private readonly arrays: FrozenArray[] = [];

  constructor(
    private readonly key: string,
    entry: Entry | undefined,
    private readonly account: UndoAccount,
  ) {
    this.add('DEL', key);
    if (!entry) return;
    const { filter, expiresAtMs } = entry;
    if (entry.head) this.add('FILTERPARTS', key, 'SET', entry.head.header());
    else this.addFilter(entry);
    if (filter?.missing) this.add('FILTERMISSING', key, encodeMissing(filter.missing));
    if (entry.source) this.add('FILTERSOURCE', key, 'SET', entry.source.encode());
    if (expiresAtMs !== undefined) this.add('PEXPIREAT', key, expiresAtMs);
  }

  *commands(): Generator<Buffer, void> {
    for (const step of this.steps) for (const args of step) yield encodeCommand(args);
  }

  thaw(): void {
    for (const array of this.arrays) array.thaw();
  }

  private addFilter({ filter, rebuild }: FilterEntry): void {
    const { key } = this;
    const { prefix } = familyOfType(filter.typeName) as FamilyTraits;
    if (!rebuild?.isFirst) {
      const load = `${prefix}.LOADCHUNK`;
      this.add(load, key, HEADER_CURSOR, filter.header());
      this.addArrays(filter, (at, chunk) => [load, key, HEADER_CURSOR + at + chunk.length, chunk]);
    }
    if (!isStored(rebuild)) return;
    const { id, startedAtMs, failure, target = filter } = rebuild;
    const step = [`${prefix}.REBUILD`, key];
    this.add(...step, 'START', id, startedAtMs, target.header());
    this.addArrays(target, (at, chunk) => [...step, 'CHUNK', id, at, chunk]);
    if (failure !== undefined) this.add(...step, 'FAIL', failure);
  }

  private add(...args: Argument[]): void {
    this.steps.push([args]);
  }

  private addArrays(
    filter: Filter,
    commandFor: (at: number, chunk: Uint8Array) => Argument[],
  ): void {
    const arrays = filter.arrays.map((array) => new FrozenArray(array, this.account));
    this.arrays.push(...arrays);
    this.steps.push(chunkCommands(arrays, commandFor));
  }
}

function* chunkCommands(
  arrays: readonly FrozenArray[],
  commandFor: (at: number, chunk: Uint8Array) => Argument[],
): Generator<Argument[], void> {
  let at = 0;
  for (const array of arrays) {
    for (const chunk of array.chunks(scratch)) {
      // The receiver's array starts as zeros. A PING in the chunk's place still lets the sender pause.
      const isZeros = zeros.compare(chunk, 0, chunk.length, 0, chunk.length) === 0;
      yield isZeros ? ['PING'] : commandFor(at, chunk);
      at += chunk.length;
    }
  }
}
