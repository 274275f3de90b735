// The numbers whose meaning both sides of the boundary must agree on. Both TypeScript and
// AssemblyScript compile this file, which is why it has no types and no imports.

// Marks: one result code for each item of a batch.

export const ABSENT = 0;
export const PRESENT = 1;
/** The item changed the filter: it was added, or deleted. */
export const CHANGED = 2;
/** The filter reported the item, and adding it again changed the filter all the same. */
export const RENEWED = PRESENT | CHANGED;
/** Between segments of a lookup: none so far has ruled the item out. */
export const UNDECIDED = 4;
/** The item was not added: the filter is full and could not grow. */
export const REFUSED = 8;
/** The item was not added or deleted, since it is not of the filter's type. */
export const MISTYPED = 16;

// Verdicts on the items of a filter that has a type.

export const OF_TYPE = 0;
/** It can be stored, but a database may hold it equal to items that have other forms. */
export const IN_DOUBT = 1;
export const NOT_OF_TYPE = 2;

// Flags of a task, which is one call of a probe on one segment of an array.

export const LOOKS_UP = 0;
export const ADDS = 1;
/** A snapshot is reading the array, so each byte must be reported before it changes. */
export const FROZEN = 2;
export const FIRST_SEGMENT = 4;
export const LAST_SEGMENT = 8;
export const WHOLE_ARRAY = FIRST_SEGMENT | LAST_SEGMENT;

// Ways to combine two arrays.

export const OR = 0;
export const AND = 1;
/** Adds four-bit counters, which saturate at 15. */
export const ADD_COUNTERS = 2;
export const MIN_COUNTERS = 3;

// Flags in the result of comparing two arrays.

/** The first array has something that the second lacks. */
export const HAS_MORE = 1;
export const HAS_LESS = 2;
