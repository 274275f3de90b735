import { assert } from '../base/assert.ts';
import { Kernel } from '../boundary/kernel.ts';
import { PAYLOAD } from '../boundary/memory-map.ts';
import type { ByteArray } from './byte-array.ts';
import type { Heap } from './heap.ts';

/** A kernel whose payload is cut into equal slots. Pages cost nothing until they are written. */
export class Arena extends Kernel {
  /**
   * `[this]`: the `segments` of every small array in this arena. They share one list to save
   * memory.
   */
  readonly alone: readonly Arena[] = [this];
  /** For each slot that was ever taken, the array that is in it. */
  readonly tenants: (ByteArray | undefined)[] = [];
  private readonly freed: number[] = [];

  constructor(
    readonly heap: Heap,
    readonly slotBytes: number,
    private readonly slots: number,
  ) {
    super(slotBytes * slots);
  }

  get isFull(): boolean {
    return this.freed.length === 0 && this.tenants.length === this.slots;
  }

  get touchedBytes(): number {
    return this.tenants.length * this.slotBytes;
  }

  /** Slots that were freed, and whose pages the system still counts. */
  get holeBytes(): number {
    return this.freed.length * this.slotBytes;
  }

  /** Points an array at a slot full of zeros. */
  admit(array: ByteArray): void {
    assert(!this.isFull, 'a full arena is not offered');
    const reused = this.freed.pop();
    const slot = reused ?? this.tenants.length;
    this.tenants[slot] = array;
    array.segments = this.alone;
    array.address = PAYLOAD + slot * this.slotBytes;
    if (reused !== undefined) this.bytes.fill(0, array.address, array.address + this.slotBytes);
  }

  free({ address }: { address: number }): void {
    const slot = (address - PAYLOAD) / this.slotBytes;
    this.tenants[slot] = undefined;
    this.freed.push(slot);
  }
}
