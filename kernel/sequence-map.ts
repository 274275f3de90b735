// Where the sequence kernels keep a block of text and what they derive from it. They use no batch,
// so they have the whole work area. Both TypeScript and AssemblyScript compile this file.

export const BLOCK_WINDOWS = 2048;
export const MAX_K = 63;
/** A run is cut at this many k-mers, so that with at most 32 s-mers each, its s-mers fit in 64 bits. */
export const MAX_RUN_KMERS = 32;
export const MAX_SMERS = 32;
export const MAX_HASHES = 8;
export const SHARD_BYTES = 32;
/** Symbols in a block, and room for vectors to read past them. */
export const POSITIONS = BLOCK_WINDOWS + 128;

/** For each byte, its symbol's code, or INVALID. */
export const CODES = 1024;
export const INVALID = 128;
export const TEXT = CODES + 256;
export const MINIMIZERS = TEXT + POSITIONS;
/** Rows in which one bit is set, to load masks from. */
export const ROWS = MINIMIZERS + 4 * POSITIONS;

// What the analysis of a block leaves for the probes, from here up to ANALYSIS_END.
/** For each pair of hashes, two random bytes for each s-mer. */
export const PLANES = ROWS + 512;
export const PLANE_BYTES = 2 * POSITIONS;
/** For each run of k-mers that share a shard: that shard, its first window, and its windows. */
export const RUNS = PLANES + (MAX_HASHES / 2) * PLANE_BYTES;
export const RUN_BYTES = 8;
export const ANALYSIS_END = RUNS + RUN_BYTES * (BLOCK_WINDOWS + 1);

/** A bit for each window: whether it is a k-mer, and whether the filter reports it. */
export const KMER_BITS = ANALYSIS_END + 8;
export const BITS_BYTES = BLOCK_WINDOWS / 8 + 16;
export const HIT_BITS = KMER_BITS + BITS_BYTES;
/** The windows where the minimizer changes, as 16-bit numbers. */
export const CHANGES = HIT_BITS + BITS_BYTES;
