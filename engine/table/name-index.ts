import type { Request } from '../../protocol/request.ts';

const LONGEST_NAME_BYTES = 32;
const SLOT_BITS = 10;
const SLOTS = 1 << SLOT_BITS;
const GOLDEN_RATIO = 0x9e3779b1 | 0;
/** Two reads of eight bytes cover a name of these lengths, and the four bytes of header before it. */
const SHORTEST_QUICK_BYTES = 4;
const LONGEST_QUICK_BYTES = 12;

/** What those reads give, as doubles. Text is never NaN or zero, so equal doubles mean equal bytes. */
interface Spelling<Value> {
  readonly length: number;
  readonly first: number;
  readonly last: number;
  readonly value: Value;
}

/** Finds a value by its name in any letter case, and usually without making a string. */
export class NameIndex<Value> {
  readonly all: Value[] = [];
  private readonly byName = new Map<string, Value>();
  /** Open addressing: making a string for the Map would cost as much as the rest of the dispatch. */
  private slots: (Spelling<Value> | undefined)[] = [];

  /** The name is in lower case. */
  add(name: string, value: Value): void {
    if (this.all.length === 0) this.slots = Array(SLOTS).fill(undefined);
    this.all.push(value);
    this.byName.set(name, value);
    const { length } = name;
    if (!isQuick(length)) return;
    for (const text of [name, name.toUpperCase()]) {
      const dataView = new DataView(new TextEncoder().encode(`$${length}\r\n${text}`).buffer);
      const start = dataView.byteLength - length;
      const first = firstEight(dataView, start);
      const last = lastEight(dataView, start + length);
      let slot = firstSlot(dataView, start, length);
      while (this.slots[slot]) slot = (slot + 1) % SLOTS;
      this.slots[slot] = { length, first, last, value };
    }
  }

  find(args: Request, index: number): Value | undefined {
    const start = args.start(index);
    const length = args.end(index) - start;
    return (
      (isQuick(length) ? this.findSpelling(args.dataView, start, length) : undefined) ??
      this.byName.get(args.excerpt(index, LONGEST_NAME_BYTES + 1).toLowerCase())
    );
  }

  private findSpelling(dataView: DataView, start: number, length: number): Value | undefined {
    const first = firstEight(dataView, start);
    const last = lastEight(dataView, start + length);
    for (let slot = firstSlot(dataView, start, length); ; slot = (slot + 1) % SLOTS) {
      const found = this.slots[slot];
      if (found === undefined) return undefined;
      if (found.first === first && found.last === last && found.length === length)
        return found.value;
    }
  }
}

function isQuick(length: number): boolean {
  return length >= SHORTEST_QUICK_BYTES && length <= LONGEST_QUICK_BYTES;
}

function firstEight(dataView: DataView, start: number): number {
  return dataView.getFloat64(start - 4, true);
}

function lastEight(dataView: DataView, end: number): number {
  return dataView.getFloat64(end - 8, true);
}

function firstSlot(dataView: DataView, start: number, length: number): number {
  return Math.imul(dataView.getInt32(start, true) + length, GOLDEN_RATIO) >>> (32 - SLOT_BITS);
}
