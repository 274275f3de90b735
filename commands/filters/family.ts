import type { Call } from '../../engine/call/call.ts';
import type { FamilyTraits } from '../../filters/families/traits.ts';
import type { ItemFilter, Refusal } from '../../filters/filter.ts';
import { sizedForPart } from '../../filters/parts/shares.ts';
import type { Allocator, Spans } from '../../kernel/index.ts';
import type { FilterEntry } from '../../storage/keyspace/entry.ts';
import type { ItemCommand } from '../../storage/write-feed.ts';
import type { PartsPlanner } from '../parts/lifecycle.ts';
import type { FilterAccess } from './filter-access.ts';

/** What a family of filters supplies, to take items and to be rebuilt. */
export interface ItemFamily<Type extends ItemFilter> {
  /** Its REBUILD command, as it is recorded. */
  readonly command: string;
  /** The form in which every add is recorded. */
  readonly recordedAdd: ItemCommand;
  readonly traits: FamilyTraits;
  readonly access: FilterAccess<Type>;
  /** Whether it takes `unlessPresent`. */
  readonly storesCopies: boolean;
  /** The options of its CREATE command. */
  readonly optionSyntax: string;
  /** Reads those options from argument `first` up to `end`. `old` is undefined for a missing key. */
  plan(
    call: Call,
    first: number,
    end: number,
    old: Type | undefined,
    share?: Share,
  ): SuccessorPlan<Type>;
  /** The same, for a missing key that is to have parts. */
  readonly planParts: PartsPlanner;
  /** Makes a key's filter ready for an add, or refuses the whole add. */
  beforeAdd(call: Call, filter: Type, entry: FilterEntry | undefined): void;
  /** Adds the items from `first` on, and marks each. Returns why the first refused item was. */
  add(
    call: Call,
    filter: Type,
    items: Spans,
    first: number,
    marks: Uint8Array,
    mode: AddMode,
  ): Refusal | undefined;
}

/** For planning one of several parts, of which the fullest has so many items. */
export interface Share {
  readonly parts: number;
  readonly items: number;
}

/** The options that are about the whole are as they were given. */
export interface SuccessorPlan<Type> {
  build(heap: Allocator): Type;
  readonly capacity: number | undefined;
  readonly parts: number | undefined;
  readonly expirySeconds: number | undefined;
}

/** For a family that stores copies. */
export interface AddMode {
  /** An item that the filter reports gets no second copy. */
  readonly unlessPresent?: boolean;
  /** The items are merged calls, and each must fare as it would alone. */
  readonly isItemPerCall?: boolean;
}

/** The options for one part's successor, if there are parts. */
export function forShare<Size extends { capacity?: number; bits?: number }>(
  given: Size,
  share: Share | undefined,
): Size & { items?: number } {
  return share ? { ...sizedForPart(given, share.parts), items: share.items } : given;
}
