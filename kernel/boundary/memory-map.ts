// The one map of a kernel's memory: scratch regions, and then the payload. Both TypeScript and
// AssemblyScript compile this file, which is why it has no types and no imports.
//
// A region is a pair of constants, NAME_AT and NAME_BYTES. No two regions share a byte, and pages
// that are never touched cost nothing. The build fails if a region overlaps another, is not aligned
// for vectors, or reaches the payload. operations/workspace.ts says how long their contents last.

/** Items in a batch: enough for cache misses to overlap, few enough to stay in the L1 cache. */
export const BATCH_ITEMS = 512;
export const HASH_BYTES = 16;
/** Enough for two items with 2,048 hashes each, the most that a filter can have. */
export const MAX_ADDRESSES = 4096;
export const MAX_WINDOW_BYTES = 512;
export const MAX_COUNTING_HASHES = 64;

/** The longest chain of evictions that the kernel can undo. */
export const MAX_EVICTIONS = 2000;
/** So many slots of a cuckoo filter fit in a piece, whatever their width. */
export const LISTED_SLOTS = 4096;

/** The keys of a fuse's piece are numbered in this many bits. */
export const FUSE_INDEX_BITS = 20;

/** Windows in a block of a sequence. */
export const BLOCK_WINDOWS = 2048;
/** Symbols in a block, plus padding for vector loads that read past them. */
export const BLOCK_POSITIONS = BLOCK_WINDOWS + 128;
export const MAX_K = 63;
/**
 * A run (consecutive k-mers that share a minimizer) is cut at this many k-mers, so that a bit for
 * each of its s-mers fits in one 64-bit word.
 */
export const MAX_RUN_KMERS = 32;
export const MAX_SMERS = 32;
export const MAX_SHARD_HASHES = 8;
export const SHARD_BYTES = 32;
export const PLANE_BYTES = 2 * BLOCK_POSITIONS;
export const RUN_BYTES = 8;
export const INVALID_SYMBOL = 128;

/** How far back the checksum's folding reads. */
export const CRC_LONGEST_LAG = 2366;

/** A larger array is cut into segments of this size, each in a memory of its own. */
export const SEGMENT_SHIFT = 30;
export const SEGMENT_BYTES = 1 << SEGMENT_SHIFT;

/** From here on lie filter arrays or, in a kernel that hashes or checksums, its input. */
export const PAYLOAD = 256 * 1024;
/** Kernels read whole words and vectors, up to this far past the end of their data. */
export const OVERREAD_BYTES = 64;

// Constants.

/** All bits set. A probe that belongs to another segment is sent here, so it needs no branch. */
export const ONES_AT = 64;
export const ONES_BYTES = MAX_WINDOW_BYTES;
/** The tables that the compiler makes of `memory.data`. */
export const COMPILER_DATA_AT = ONES_AT + ONES_BYTES;
export const COMPILER_DATA_BYTES = 1024;

// A batch.

/** A mark for each item. The host copies them in before a probe, and out after it. */
export const MARKS_AT = COMPILER_DATA_AT + COMPILER_DATA_BYTES;
export const MARKS_BYTES = BATCH_ITEMS;
/** Two 64-bit hashes for each item. A probe may overwrite them. */
export const HASHES_AT = MARKS_AT + MARKS_BYTES;
export const HASHES_BYTES = BATCH_ITEMS * HASH_BYTES;
/** The items that a probe is still working on, as 16-bit numbers. */
export const ACTIVE_AT = HASHES_AT + HASHES_BYTES;
export const ACTIVE_BYTES = BATCH_ITEMS * 2 + 64;
/** For hashing: the offsets of each item's first byte, and of the byte past its last. */
export const BOUNDS_AT = ACTIVE_AT + ACTIVE_BYTES;
export const BOUNDS_BYTES = BATCH_ITEMS * 8;
/** MD5's state, and then an item's last one or two blocks with their padding. */
export const MD5_AT = BOUNDS_AT + BOUNDS_BYTES;
export const MD5_BYTES = 192;

// Loading many addresses at once, for every kind of probe.

/** 32-bit addresses, plus padding for the unrolled loop to read past the last. */
export const ADDRESSES_AT = MD5_AT + MD5_BYTES;
export const ADDRESSES_BYTES = MAX_ADDRESSES * 4 + 64;
/** The byte loaded from each of those addresses. */
export const GATHERED_AT = ADDRESSES_AT + ADDRESSES_BYTES;
export const GATHERED_BYTES = MAX_ADDRESSES;

// Layouts that scatter an item's bits.

/** For each listed bit: its mask within its byte; after a test, whether it was set. */
export const BIT_MASKS_AT = GATHERED_AT + GATHERED_BYTES;
export const BIT_MASKS_BYTES = MAX_ADDRESSES;
/** The bits to test or set, as 64-bit numbers. */
export const BIT_NUMBERS_AT = BIT_MASKS_AT + BIT_MASKS_BYTES;
export const BIT_NUMBERS_BYTES = MAX_ADDRESSES * 8;
/** For double hashing: the bit that each item has reached, and its step. */
export const WALKS_AT = BIT_NUMBERS_AT + BIT_NUMBERS_BYTES;
export const WALKS_BYTES = BATCH_ITEMS * 16;
/** For items that each have an array of their own: its address, bits and hashes, and the action. */
export const TARGETS_AT = WALKS_AT + WALKS_BYTES;
export const TARGETS_BYTES = BATCH_ITEMS * 16;
/** One item's counters, as doubles, for the host to read. */
export const CELLS_AT = TARGETS_AT + TARGETS_BYTES;
export const CELLS_BYTES = MAX_COUNTING_HASHES * 8;

// Layouts that keep an item's bits in one window, and cuckoo filters.

/** The address of each active item's window or bucket. */
export const STARTS_AT = CELLS_AT + CELLS_BYTES;
export const STARTS_BYTES = BATCH_ITEMS * 4;
/** For a layout's own tables, from its `prepare` to the end of the task. */
export const LAYOUT_AT = STARTS_AT + STARTS_BYTES;
export const LAYOUT_BYTES = 4 * MAX_WINDOW_BYTES;
/** A copy of a window, to find out which bytes an add changes. */
export const TRIAL_WINDOW_AT = LAYOUT_AT + LAYOUT_BYTES;
export const TRIAL_WINDOW_BYTES = MAX_WINDOW_BYTES;
/** The bit offsets of each item's two buckets. */
export const BUCKETS_AT = TRIAL_WINDOW_AT + TRIAL_WINDOW_BYTES;
export const BUCKETS_BYTES = BATCH_ITEMS * 16;
export const FINGERPRINTS_AT = BUCKETS_AT + BUCKETS_BYTES;
export const FINGERPRINTS_BYTES = BATCH_ITEMS * 4;
/** The bit offset of each slot that a chain of evictions has changed. */
export const EVICTED_AT = FINGERPRINTS_AT + FINGERPRINTS_BYTES;
export const EVICTED_BYTES = MAX_EVICTIONS * 8;
/** For each used slot of a piece: its number, and its fingerprint. */
export const USED_SLOTS_AT = EVICTED_AT + EVICTED_BYTES;
export const USED_SLOTS_BYTES = LISTED_SLOTS * 8;

// Fuses.

/** For sorting keys: a count for each value of a byte. */
export const KEY_COUNTS_AT = USED_SLOTS_AT + USED_SLOTS_BYTES;
export const KEY_COUNTS_BYTES = 256 * 4;
/** For each active item: the first bit of each cell within its byte, and how many of 32 bits its fingerprint leaves out. */
export const FUSE_SHIFTS_AT = KEY_COUNTS_AT + KEY_COUNTS_BYTES;
export const FUSE_SHIFTS_BYTES = BATCH_ITEMS * 16;

// Sequences.

/** For each byte, its symbol's code, or INVALID_SYMBOL. */
export const CODES_AT = FUSE_SHIFTS_AT + FUSE_SHIFTS_BYTES;
export const CODES_BYTES = 256;
export const TEXT_AT = CODES_AT + CODES_BYTES;
export const TEXT_BYTES = BLOCK_POSITIONS;
export const MINIMIZERS_AT = TEXT_AT + TEXT_BYTES;
export const MINIMIZERS_BYTES = 4 * BLOCK_POSITIONS;
/** The windows where the minimizer changes, as 16-bit numbers. */
export const MINIMIZER_CHANGES_AT = MINIMIZERS_AT + MINIMIZERS_BYTES;
export const MINIMIZER_CHANGES_BYTES = 2 * BLOCK_WINDOWS + 64;
/** For each pair of hashes, a plane of two random bytes for each s-mer. */
export const PLANES_AT = MINIMIZER_CHANGES_AT + MINIMIZER_CHANGES_BYTES;
export const PLANES_BYTES = (MAX_SHARD_HASHES / 2) * PLANE_BYTES;
/**
 * For each run of k-mers that share a shard: that shard, its first window, and its number of
 * windows.
 */
export const RUNS_AT = PLANES_AT + PLANES_BYTES;
export const RUNS_BYTES = RUN_BYTES * BLOCK_WINDOWS;
/** Rows in which one bit is set, to load masks from. */
export const MASK_ROWS_AT = RUNS_AT + RUNS_BYTES;
export const MASK_ROWS_BYTES = 8 * 2 * SHARD_BYTES;
/** A bit for each window: whether it is a k-mer. */
export const KMER_BITS_AT = MASK_ROWS_AT + MASK_ROWS_BYTES;
export const KMER_BITS_BYTES = BLOCK_WINDOWS / 8 + 64;
/** A bit for each window: whether the filter reports it. */
export const HIT_BITS_AT = KMER_BITS_AT + KMER_BITS_BYTES;
export const HIT_BITS_BYTES = KMER_BITS_BYTES;

// Whole arrays, and checksums.

/** A piece of another array. */
export const PIECE_AT = HIT_BITS_AT + HIT_BITS_BYTES;
export const PIECE_BYTES = 16384;
export const CRC_TABLES_AT = PIECE_AT + PIECE_BYTES;
export const CRC_TABLES_BYTES = 8 * 256 * 8;
/** The end of a folded input. */
export const CRC_TAIL_AT = CRC_TABLES_AT + CRC_TABLES_BYTES;
export const CRC_TAIL_BYTES = CRC_LONGEST_LAG + 66;
/** Never written, so that folding reads zeros before the start of its input. */
export const CRC_ZEROS_BYTES = CRC_LONGEST_LAG + 2;
export const CRC_ZEROS_AT = PAYLOAD - CRC_ZEROS_BYTES;
