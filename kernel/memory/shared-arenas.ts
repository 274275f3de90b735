import { Arena } from './arena.ts';
import type { ByteArray } from './byte-array.ts';
import type { Heap } from './heap.ts';
import { collectGarbageSoon } from './reclaim.ts';

const ARENA_BYTES = 16 * 1024 * 1024;
/** A process can create only about 13,000 WebAssembly memories, so arrays up to this size share them. */
export const LARGEST_SHARED_BYTES = ARENA_BYTES / 2;
/** Bounds the work of moving an arena's arrays. */
const MAX_SLOTS = 32 * 1024;
/**
 * An empty arena that has used less than this is kept, so that repeatedly creating and deleting a
 * small filter creates no new memories.
 */
const KEPT_ARENA_BYTES = 256 * 1024;

/** Eight slot sizes for each doubling, so a slot wastes less than an eighth. */
export function slotSize(length: number): number {
  if (length > LARGEST_SHARED_BYTES) return length;
  const step = Math.max(16, 2 ** (28 - Math.clz32(length)));
  return Math.max(1, Math.ceil(length / step)) * step;
}

/** The arenas that small arrays share. */
export class SharedArenas {
  /** Freed slots. Only arrays of the same size can use them, and the system cannot take them back. */
  holeBytes = 0;
  /** By slot size, the arenas that have a free slot. */
  private readonly open = new Map<number, Set<Arena>>();

  constructor(private readonly heap: Heap) {}

  /** Points an array at a slot full of zeros. */
  admit(array: ByteArray): void {
    const slotBytes = slotSize(array.length);
    const open = this.openFor(slotBytes);
    const slots = Math.min(MAX_SLOTS, Math.floor(ARENA_BYTES / slotBytes));
    const arena = open.values().next().value ?? new Arena(this.heap, slotBytes, slots);
    if (arena.holeBytes > 0) this.holeBytes -= slotBytes;
    arena.admit(array);
    if (arena.isFull) open.delete(arena);
    else open.add(arena);
  }

  free(array: ByteArray): void {
    const [arena] = array.segments;
    arena.free(array);
    this.holeBytes += arena.slotBytes;
    if (arena.holeBytes === arena.touchedBytes && arena.touchedBytes > KEPT_ARENA_BYTES)
      this.drop(arena);
    else this.openFor(arena.slotBytes).add(arena);
  }

  /**
   * Moves the arrays out of the arena with the largest holes, and drops it. Its bytes stay as they
   * were, so a view of them can still be read. Throws OutOfMemoryError, with every array intact.
   */
  evacuateSparsest(): void {
    const arena = [...this.open.values()]
      .flatMap((arenas) => [...arenas])
      .reduce((sparsest, other) => (other.holeBytes > sparsest.holeBytes ? other : sparsest));
    const open = this.openFor(arena.slotBytes);
    open.delete(arena);
    try {
      for (const array of arena.tenants) if (array) this.moveOut(arena, array);
    } catch (error) {
      open.add(arena);
      throw error;
    }
    this.drop(arena);
  }

  private moveOut(arena: Arena, array: ByteArray): void {
    const { address, length } = array;
    this.admit(array);
    array.segments[0].bytes.set(arena.bytes.subarray(address, address + length), array.address);
    arena.free({ address });
    this.holeBytes += arena.slotBytes;
  }

  private drop(arena: Arena): void {
    this.openFor(arena.slotBytes).delete(arena);
    this.holeBytes -= arena.holeBytes;
    collectGarbageSoon(arena.touchedBytes);
  }

  private openFor(slotBytes: number): Set<Arena> {
    const open = this.open.get(slotBytes) ?? new Set();
    this.open.set(slotBytes, open);
    return open;
  }
}
