import type { ItemFilter, Refusal } from '../../../filters/filter.ts';
import type { Allocator, Spans } from '../../../kernel/index.ts';
import type { FilterAccess } from '../filters/filter-access.ts';
import type { Session } from '../session/session.ts';

/** What a family of filters supplies, to be rebuilt. */
export interface Rebuildable<Type extends ItemFilter> {
  /** Its REBUILD command, as it is recorded. */
  readonly command: string;
  readonly access: FilterAccess<Type>;
  /** Whether it takes `unlessPresent`. */
  readonly storesCopies: boolean;
  /** The options of its CREATE command. */
  readonly optionSyntax: string;
  /** Reads those options from argument `first` up to `end`. `old` is undefined for a missing key. */
  plan(session: Session, first: number, end: number, old: Type | undefined): SuccessorPlan<Type>;
  fromHeader(header: Buffer, heap: Allocator): Type;
  /** Marks the items as the family's add does. With `unlessPresent`, none gets a second copy. */
  add(session: Session, filter: Type, call: AddCall): Refusal | undefined;
}

export interface SuccessorPlan<Type> {
  build(heap: Allocator): Type;
  readonly expirySeconds: number | undefined;
}

export interface AddCall {
  readonly items: Spans;
  readonly first: number;
  readonly marks: Uint8Array;
  readonly unlessPresent: boolean;
}
