// All that the rest of the program may use of the kernel. The linter refuses any deeper import.

export { MemoryLimitError, OutOfMemoryError } from './base/out-of-memory.ts';
export {
  accessWork,
  inRanges,
  PAGE_WORK,
  runToEnd,
  STEP_BYTES,
  STEP_WORK,
  type Steps,
} from './base/steps.ts';
export {
  ABSENT,
  CHANGED,
  IN_DOUBT,
  MISTYPED,
  NOT_OF_TYPE,
  OF_TYPE,
  PRESENT,
  REFUSED,
  RENEWED,
} from './boundary/codes.ts';
export {
  BATCH_ITEMS,
  BLOCK_WINDOWS,
  INVALID_SYMBOL,
  LISTED_SLOTS,
  MAX_EVICTIONS,
  MAX_K,
  MAX_SHARD_HASHES,
  MAX_SMERS,
  SEGMENT_BYTES,
  SHARD_BYTES,
} from './boundary/memory-map.ts';
export type { KernelFunctions } from './boundary/module.ts';
export type { ByteArray, Freezer } from './memory/byte-array.ts';
export { copyBytes } from './memory/copy.ts';
export {
  type Allocator,
  chargedBytes,
  Heap,
  MAX_ARRAY_BYTES,
  WITHOUT_BYTES,
} from './memory/heap.ts';
export { paceGarbageCollection } from './memory/pacing.ts';
export { collectGarbageSoon } from './memory/reclaim.ts';
export { canProbeAcross, MAX_ITEMS_ACROSS, probeAcross } from './operations/across.ts';
export { combine, compare, countCells, countUnion, sampleCells } from './operations/bulk.ts';
export { crc64, crc64InSteps } from './operations/crc64.ts';
export {
  type CuckooTable,
  evictInPacked,
  listUsedSlots,
  lookUpInTable,
  type PackedGeometry,
  placeInPacked,
  placeInTable,
} from './operations/cuckoo.ts';
export { type Forms, loadFolding, rewrite } from './operations/forms.ts';
export {
  type FuseShape,
  KEY_BYTES,
  keysOf,
  lookUpInFuse,
  MAX_PIECE_KEYS,
  MAX_SORTED_KEYS,
  PieceBuilder,
  pieceBytesOf,
  sortKeys,
} from './operations/fuse.ts';
export { addToArray, type Geometry, lookUpInArray, type Probe } from './operations/probe.ts';
export { probeBlock, visitRuns } from './operations/sequences.ts';
export {
  type Batch,
  borrowMarks,
  type HashFunction,
  hashBatch,
  receiveBuffer,
  type Spans,
  type WindowBits,
} from './operations/workspace.ts';
