import { type Allocator, runToEnd } from '../../kernel/index.ts';
import { checkFormat } from '../errors.ts';
import type { FamilyTraits } from '../families/traits.ts';
import { arrayBytes, type Filter, releaseFilter } from '../filter.ts';
import { type Chunk, HEADER_CURSOR, writeChunk } from './chunks.ts';

/** Builds a filter in this process from its chunks, in order. Its methods throw FormatError. */
export class Assembler {
  private filter: Filter | undefined;
  private cursor = HEADER_CURSOR;

  constructor(
    private readonly family: FamilyTraits,
    private readonly allocator: Allocator,
  ) {}

  add({ cursor, data }: Chunk): void {
    if (!this.filter) {
      this.filter = this.family.fromHeader(Buffer.from(data), this.allocator);
      return;
    }
    const follows =
      cursor === this.cursor + data.length &&
      runToEnd(writeChunk(this.filter, this.cursor - 1, data)) === 'written';
    checkFormat(follows, 'a chunk is out of place');
    this.cursor = cursor;
  }

  finish(): Filter {
    checkFormat(
      this.filter !== undefined && this.cursor - 1 === arrayBytes(this.filter),
      'a chunk is missing',
    );
    return this.filter;
  }

  discard(): void {
    if (this.filter) releaseFilter(this.filter);
    this.filter = undefined;
  }
}
