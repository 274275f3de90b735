import type { Request } from '../../protocol/request.ts';

const SHORTEST_NAME_BYTES = 2;
const SLOT_BITS = 9;
const SLOTS = 1 << SLOT_BITS;
const LOWER_CASE = 0x20202020;
const GOLDEN_RATIO = 0x9e3779b1 | 0;

/** A name in lower case with the line end that follows it, as the words that `wordAt` reads. */
interface Spelling<Value> {
  readonly length: number;
  /** For each word: the bits that make its letters lower case, and then the word. */
  readonly words: readonly number[];
  readonly value: Value;
}

/** Finds a value by the bytes of its name, in any letter case, without making a string. */
export class NameIndex<Value> {
  readonly all: Value[] = [];
  /** Open addressing: a Map's lookup would cost as much as the rest of the dispatch. */
  private slots: (Spelling<Value> | undefined)[] = [];

  add(name: string, value: Value): void {
    const { length } = name;
    const [lower, upper] = [name, name.toUpperCase()].map(
      (text) => new DataView(new TextEncoder().encode(`${text}\r\n`).buffer),
    );
    const words = [];
    for (let at = 0; at < length; at += 4) {
      const word = wordAt(lower, 0, length, at);
      words.push(word ^ wordAt(upper, 0, length, at), word);
    }
    if (this.all.length === 0) this.slots = Array(SLOTS).fill(undefined);
    let slot = firstSlot(lower, 0, length);
    while (this.slots[slot]) slot = (slot + 1) % SLOTS;
    this.slots[slot] = { length, words, value };
    this.all.push(value);
  }

  find(args: Request, index: number): Value | undefined {
    const { words } = args;
    const start = args.start(index);
    const length = args.length(index);
    if (length < SHORTEST_NAME_BYTES) return undefined;
    for (let slot = firstSlot(words, start, length); ; slot = (slot + 1) % SLOTS) {
      const found = this.slots[slot];
      if (!found || (found.length === length && spells(found, words, start))) return found?.value;
    }
  }
}

/** Four bytes of a name from `at` on, moved back if they would pass its line end. */
function wordAt(view: DataView, start: number, length: number, at: number): number {
  return view.getInt32(start + Math.min(at, length - 2), true);
}

function spells({ length, words }: Spelling<unknown>, view: DataView, start: number): boolean {
  for (let at = 0, index = 0; at < length; at += 4, index += 2) {
    if ((wordAt(view, start, length, at) | words[index]) !== words[index + 1]) return false;
  }
  return true;
}

function firstSlot(view: DataView, start: number, length: number): number {
  const opening = wordAt(view, start, length, 0) | LOWER_CASE;
  const following = wordAt(view, start, length, 4) | LOWER_CASE;
  return Math.imul(Math.imul(opening, GOLDEN_RATIO) ^ following, GOLDEN_RATIO) >>> (32 - SLOT_BITS);
}
