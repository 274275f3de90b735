/** How one filter's contents relate to another's. Incompatible filters have no relation. */
export interface Relation {
  readonly compatible: boolean;
  readonly equal: boolean;
  readonly subset: boolean;
  readonly superset: boolean;
}

export const INCOMPATIBLE: Relation = {
  compatible: false,
  equal: false,
  subset: false,
  superset: false,
};

export function relation(hasMore: boolean, hasLess: boolean): Relation {
  return { compatible: true, equal: !hasMore && !hasLess, subset: !hasMore, superset: !hasLess };
}
