// Builds a filter from a server's stream, and applies its writes. server/leases/mirror.ts has the protocol.

import { type BloomChain, isBloom } from '../../filters/bloom/chain.ts';
import type { CountingBloom } from '../../filters/bloom/counting-bloom.ts';
import type { RollingBloom } from '../../filters/bloom/rolling-bloom.ts';
import { Assembler } from '../../filters/chunks/assembler.ts';
import { HEADER_CURSOR } from '../../filters/chunks/chunks.ts';
import type { CuckooChain } from '../../filters/cuckoo/chain.ts';
import { checkFormat } from '../../filters/errors.ts';
import { FAMILIES } from '../../filters/families/traits.ts';
import { releaseFilter } from '../../filters/filter.ts';
import { borrowMarks, runToEnd } from '../../kernel/index.ts';
import type { Request } from '../../protocol/request.ts';
import { heap } from '../memory.ts';

/** After the name, the key, NOCREATE and ITEMS. */
const FIRST_INSERTED = 4;
const FIRST_DELETED = 2;
const AS_RECORDED = {
  unlessPresent: false,
  maxLayers: Number.POSITIVE_INFINITY,
  isItemPerCall: false,
};

export class Copy {
  /** Undefined unless it is whole. */
  filter: BloomChain | CuckooChain | undefined = undefined;
  /** Undefined unless the filter is followed. */
  deadlineMs: number | undefined = undefined;
  private assembler: Assembler | undefined;
  private cursor = HEADER_CURSOR;

  begin(familyName: string, header: Buffer): void {
    const family = FAMILIES.find(({ name, input }) => name === familyName && input === 'items');
    checkFormat(family !== undefined, `a ${familyName} filter cannot be mirrored`);
    this.discard();
    this.assembler = new Assembler(family, heap);
    this.cursor = HEADER_CURSOR;
    this.assembler.add({ cursor: this.cursor, data: header });
  }

  addChunk(data: Buffer): void {
    this.cursor += data.length;
    this.assembler?.add({ cursor: this.cursor, data });
  }

  finish(): void {
    this.filter = this.assembler?.finish() as BloomChain | CuckooChain;
    this.deadlineMs =
      isBloom(this.filter) && this.filter.isFollowed ? Number.NEGATIVE_INFINITY : undefined;
    this.assembler = undefined;
  }

  discard(): void {
    this.assembler?.discard();
    if (this.filter) releaseFilter(this.filter);
    this.filter = undefined;
    this.assembler = undefined;
  }

  /** Throws if the write cannot have the effect that it had on the server. */
  apply(name: string, args: Request): void {
    const { filter } = this;
    checkFormat(filter !== undefined, `${name} came before the filter`);
    const marks = borrowMarks(args.count);
    if (name.endsWith('.INSERT')) {
      const refusal = isBloom(filter)
        ? filter.add(args, FIRST_INSERTED, marks)
        : filter.insert(args, FIRST_INSERTED, marks, AS_RECORDED);
      if (refusal) throw new Error(`the mirror could not take an add: ${refusal}`);
    } else if (name.endsWith('DEL')) {
      if (isBloom(filter)) (filter as CountingBloom).delete(args, FIRST_DELETED, marks);
      else runToEnd(filter.delete(args, FIRST_DELETED, marks));
    } else if (name === 'CF.COMPACT') {
      runToEnd((filter as CuckooChain).compact());
    } else {
      checkFormat(name === 'BF.ADVANCE', `${name} needs a newer Bloomery library`);
      (filter as RollingBloom).advance(args.integer(2) ?? 0);
    }
  }
}
