// Both TypeScript and AssemblyScript compile this file.

export const OR = 0;
export const AND = 1;
/** Of four-bit counters, which stick at 15. */
export const ADD_COUNTERS = 2;
export const MIN_COUNTERS = 3;

/** In the result of a comparison: the first array has something that the second lacks. */
export const HAS_MORE = 1;
export const HAS_LESS = 2;
