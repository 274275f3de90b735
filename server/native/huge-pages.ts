// A lookup in a large filter waits longer for the translation of its address than for its data.
// With pages of 2 MiB, those translations stay in the processor's cache.

import type { Steps } from '../../kernel/index.ts';
import type { Slicer } from '../../storage/slicer.ts';
import type { Linux } from './linux.ts';

const HUGE_BYTES = 2 * 1024 * 1024;
/** Linux 6.1 and later. Unlike MADV_HUGEPAGE, it works at once, and on nothing but the given range. */
const MADV_COLLAPSE = 25;
/**
 * A huge page takes all of its memory at once, so it is only for ranges that have most of it. A
 * memory's first range may be one eighth scratch, which is mostly unused.
 */
const DENSE_SHARE = 0.85;
/** Bounds the work of one look at the memories that are still sparse. */
const CHECKED_MEMORIES = 64;

interface Memory {
  readonly bytes: WeakRef<Uint8Array>;
  /** The address of its first huge page that has yet to be made, and of its end. */
  next: number;
  readonly end: number;
}

/** Moves filters' memory to huge pages as it fills. */
export class HugePages {
  /** Since the start. */
  made = 0;
  private readonly memories: Memory[] = [];
  /** For the smallest pages that Linux has. With larger ones, the end of it is left as it is. */
  private readonly residence = new Uint8Array(HUGE_BYTES / 4096);
  private isWorking = false;

  constructor(
    private readonly linux: Linux,
    private readonly slicer: Slicer,
  ) {}

  readonly add = (bytes: Uint8Array): void => {
    const start = this.linux.addressOf(bytes);
    const next = Math.ceil(start / HUGE_BYTES) * HUGE_BYTES;
    const end = start + bytes.length;
    if (next + HUGE_BYTES <= end) this.memories.push({ bytes: new WeakRef(bytes), next, end });
  };

  /** Call now and then, while commands are running. */
  review(): void {
    if (!this.isWorking && this.memories.length > 0) this.slicer.run(this.collapseDense());
  }

  private *collapseDense(): Steps {
    this.isWorking = true;
    for (const memory of this.memories.splice(0, CHECKED_MEMORIES)) {
      // While `deref` finds the memory, it is not collected before this step ends.
      while (!isDone(memory) && this.isDense(memory.next)) {
        // If the system has no huge page to give, this range does without.
        if (this.linux.madvise(memory.next, HUGE_BYTES, MADV_COLLAPSE) === 0) this.made++;
        memory.next += HUGE_BYTES;
        yield;
      }
      if (!isDone(memory)) this.memories.push(memory);
    }
    this.isWorking = false;
  }

  private isDense(address: number): boolean {
    const pages = this.residence.fill(1);
    if (this.linux.mincore(address, HUGE_BYTES, pages) < 0) return false;
    return pages.reduce((sum, page) => sum + (page & 1), 0) >= DENSE_SHARE * pages.length;
  }
}

function isDone({ bytes, next, end }: Memory): boolean {
  return next + HUGE_BYTES > end || bytes.deref() === undefined;
}
