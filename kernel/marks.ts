// What became of each item of a batch. Both TypeScript and AssemblyScript compile this file.

export const ABSENT = 0;
export const PRESENT = 1;
/** The item changed the filter: it was added, or deleted. */
export const CHANGED = 2;
/** The filter reported the item, and adding it again changed the filter all the same. */
export const RENEWED = PRESENT | CHANGED;
/** Between segments of a lookup: none so far has ruled the item out. */
export const UNDECIDED = 4;
/** The filter had no room for the item. */
export const REFUSED = 8;
