import type { Session } from '../../engine/session/session.ts';
import type { FamilyTraits } from '../../filters/families.ts';
import type { ItemFilter, Refusal } from '../../filters/filter.ts';
import { sizedForPart } from '../../filters/parts/shares.ts';
import type { Allocator, Spans } from '../../kernel/index.ts';
import type { FilterAccess } from '../filters/filter-access.ts';
import type { PartsPlanner } from '../parts/lifecycle.ts';

/** What a family of filters supplies, to be rebuilt. */
export interface Rebuildable<Type extends ItemFilter> {
  /** Its REBUILD command, as it is recorded. */
  readonly command: string;
  readonly traits: FamilyTraits;
  readonly access: FilterAccess<Type>;
  /** Whether it takes `unlessPresent`. */
  readonly storesCopies: boolean;
  /** The options of its CREATE command. */
  readonly optionSyntax: string;
  /** Reads those options from argument `first` up to `end`. `old` is undefined for a missing key. */
  plan(
    session: Session,
    first: number,
    end: number,
    old: Type | undefined,
    share?: Share,
  ): SuccessorPlan<Type>;
  /** The same, for a missing key that is to have parts. */
  readonly planParts: PartsPlanner;
  /** Marks the items as the family's add does. With `unlessPresent`, none gets a second copy. */
  add(session: Session, filter: Type, call: AddCall): Refusal | undefined;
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

export interface AddCall {
  readonly items: Spans;
  readonly first: number;
  readonly marks: Uint8Array;
  readonly unlessPresent: boolean;
}

/** The options for one part's successor, if there are parts. */
export function forShare<Size extends { capacity?: number; bits?: number }>(
  given: Size,
  share: Share | undefined,
): Size & { items?: number } {
  return share ? { ...sizedForPart(given, share.parts), items: share.items } : given;
}
