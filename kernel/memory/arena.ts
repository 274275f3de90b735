import { assert } from '../assert.ts';
import { Kernel } from '../boundary/kernel.ts';
import { PAYLOAD } from '../boundary/memory-map.ts';

/** A kernel whose payload is cut into equal slots. Pages cost nothing until they are written. */
export class Arena extends Kernel {
  /**
   * `[this]`: the `segments` of every small array in this arena. They share one list to save
   * memory.
   */
  readonly alone: readonly Arena[] = [this];
  private readonly freed: number[] = [];
  private slotsEverTaken = 0;

  constructor(
    readonly slotBytes: number,
    private readonly slots: number,
  ) {
    super(slotBytes * slots);
  }

  get isFull(): boolean {
    return this.freed.length === 0 && this.slotsEverTaken === this.slots;
  }

  get isEmpty(): boolean {
    return this.freed.length === this.slotsEverTaken;
  }

  get touchedBytes(): number {
    return this.slotsEverTaken * this.slotBytes;
  }

  /** Returns the address of a slot full of zeros. */
  take(): number {
    assert(!this.isFull, 'a full arena is not offered');
    const address = this.freed.pop();
    if (address === undefined) return PAYLOAD + this.slotBytes * this.slotsEverTaken++;
    this.bytes.fill(0, address, address + this.slotBytes);
    return address;
  }

  free(address: number): void {
    this.freed.push(address);
  }
}
