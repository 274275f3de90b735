import { assert } from '../base/assert.ts';
import { inRanges, type Steps } from '../base/steps.ts';
import { PAYLOAD, SEGMENT_BYTES } from '../boundary/memory-map.ts';
import type { Arena } from './arena.ts';
import type { Heap } from './heap.ts';

const LARGEST_FILLED_BYTES = 8 * 1024 * 1024;
const NOWHERE: readonly Arena[] = [];

/** Keeps what an array held at one moment, while the array goes on changing. */
export interface Freezer {
  /** Called before `length` bytes at `offset` change. */
  preserve(offset: number, length: number): void;
  /** Called in place of freeing the array, which the freezer must then release itself. */
  adopt(): void;
}

/** A filter's array: any number of bytes, in one or more segments of kernel memory. */
export class ByteArray {
  freezer: Freezer | undefined;
  // Only code in kernel/ may use these two. The heap changes them when it compacts, which can be
  // in any allocation and between any two steps.
  segments: readonly Arena[] = NOWHERE;
  /** Where the bytes start within each segment's memory. */
  address = PAYLOAD;

  constructor(readonly length: number) {}

  get isReleased(): boolean {
    return this.segments.length === 0;
  }

  get heap(): Heap {
    return this.segments[0].heap;
  }

  segmentLength(segment: number): number {
    return Math.min(SEGMENT_BYTES, this.length - segment * SEGMENT_BYTES);
  }

  get(offset: number): number {
    if (offset < SEGMENT_BYTES) return this.segments[0].bytes[this.address + offset];
    const { bytes } = this.segments[Math.floor(offset / SEGMENT_BYTES)];
    return bytes[this.address + (offset % SEGMENT_BYTES)];
  }

  set(offset: number, byte: number): void {
    this.freezer?.preserve(offset, 1);
    if (offset < SEGMENT_BYTES) {
      this.segments[0].bytes[this.address + offset] = byte;
    } else {
      const { bytes } = this.segments[Math.floor(offset / SEGMENT_BYTES)];
      bytes[this.address + (offset % SEGMENT_BYTES)] = byte;
    }
  }

  /** The live bytes from `offset` on: `length` of them, or fewer where a segment ends. */
  view(offset: number, length: number): Uint8Array {
    const segment = Math.floor(offset / SEGMENT_BYTES);
    const start = offset % SEGMENT_BYTES;
    const end = Math.min(start + length, this.segmentLength(segment));
    return this.segments[segment].bytes.subarray(this.address + start, this.address + end);
  }

  /** Fills `target` with the bytes from `offset` on. */
  read(offset: number, target: Uint8Array): void {
    assert(offset + target.length <= this.length, 'a read stays inside its array');
    for (let done = 0; done < target.length; ) {
      const piece = this.view(offset + done, target.length - done);
      target.set(piece, done);
      done += piece.length;
    }
  }

  write(offset: number, source: Uint8Array): void {
    assert(offset + source.length <= this.length, 'a write stays inside its array');
    this.freezer?.preserve(offset, source.length);
    for (let done = 0; done < source.length; ) {
      const piece = this.view(offset + done, source.length - done);
      piece.set(source.subarray(done, done + piece.length));
      done += piece.length;
    }
  }

  writeInSteps(offset: number, source: Uint8Array): Steps {
    return inRanges(source.length, (start, end) =>
      this.write(offset + start, source.subarray(start, end)),
    );
  }

  copyFrom(source: ByteArray): Steps {
    return inRanges(this.length, (start, end) =>
      this.write(start, source.view(start, end - start)),
    );
  }

  /** Returns an array of zeros to use from now on: either this one, zeroed, or a new one. */
  cleared(): ByteArray {
    // Fresh pages cost nothing until used, and a snapshot can keep the old ones without a copy.
    const fresh =
      (this.freezer || this.length > LARGEST_FILLED_BYTES) && this.heap.tryReplace(this);
    if (fresh) return fresh;
    this.freezer?.preserve(0, this.length);
    for (let offset = 0; offset < this.length; offset += SEGMENT_BYTES)
      this.view(offset, SEGMENT_BYTES).fill(0);
    return this;
  }

  release(): void {
    assert(this.segments.length > 0, 'an array is released once');
    if (this.freezer) {
      this.freezer.adopt();
      return;
    }
    this.heap.free(this);
    // A stale handle now fails loudly, and cannot keep a large memory alive.
    this.segments = NOWHERE;
  }
}
