// Where things lie in a kernel's memory. Both TypeScript and AssemblyScript compile this file,
// which is why its constants carry no types.

/** Items in a batch: enough for cache misses to overlap, few enough to stay in the L1 cache. */
export const BATCH_ITEMS = 512;
export const HASH_BYTES = 16;

/** A larger array is cut into segments of this size, each in a memory of its own. */
export const SEGMENT_SHIFT = 30;
export const SEGMENT_BYTES = 1 << SEGMENT_SHIFT;

// The task: 32-bit words that tell a probe which items and which segment to work on.
export const TASK_ADDRESS = 64;
export const TASK_SEGMENTS = TASK_ADDRESS + 4;
export const TASK_SEGMENT = TASK_SEGMENTS + 4;
export const TASK_FROZEN = TASK_SEGMENT + 4;
export const TASK_ITEMS = TASK_FROZEN + 4;
export const TASK_TESTED_MARK = TASK_ITEMS + 4;
export const TASK_PASSED_MARK = TASK_TESTED_MARK + 4;
export const KEPT_ALIVE = TASK_PASSED_MARK + 4;

/** Set bits. A probe that belongs to another segment is sent here, so it needs no branch. */
export const ONES = 256;
export const ONES_BYTES = 512;

// From 768 to 1024 lie the compiler's constants: see memoryBase in asconfig.json.

export const MARKS = 1024;
export const HASHES = MARKS + BATCH_ITEMS;
/** For each item, the offsets of its first byte and of the byte past its last. */
export const BOUNDS = HASHES + BATCH_ITEMS * HASH_BYTES;
/** Free for any kernel function to use until it returns. */
export const WORK = BOUNDS + BATCH_ITEMS * 8;

/** Within the work area: where the host puts a piece of another array, or reads located cells. */
export const PIECE = 32768;
export const PIECE_BYTES = 16384;

/** The rest holds filter arrays or, in a kernel that hashes, its input. */
export const PAYLOAD = 65536;
/** Kernels read whole words, up to this far past the end of their data. */
export const OVERREAD_BYTES = 64;
