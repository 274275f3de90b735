import type { Request } from '../../protocol/request.ts';
import type { Entry } from './entry.ts';

const SLOTS = 8192;
const LONGEST_KEY_BYTES = 96;

/**
 * Finds an entry by the bytes of its key. Making a string of them, and looking that up in a Map,
 * costs more than a whole lookup in a filter, and clients use the same keys again and again.
 */
export class RecentEntries {
  private readonly slots: (Entry | undefined)[] = Array(SLOTS).fill(undefined);

  /** An entry with this argument for its key. It may be another database's, or removed since. */
  find(args: Request, index: number): Entry | undefined {
    if (args.length(index) > LONGEST_KEY_BYTES) return undefined;
    const entry = this.slots[slotOf(args, index)];
    return entry && spells(entry.key, args, index) ? entry : undefined;
  }

  keep(args: Request, index: number, entry: Entry): void {
    if (args.length(index) <= LONGEST_KEY_BYTES) this.slots[slotOf(args, index)] = entry;
  }
}

function slotOf(args: Request, index: number): number {
  const { bytes } = args;
  let hash = 0;
  for (let at = args.start(index), end = args.end(index); at < end; at++)
    hash = (Math.imul(hash, 31) + bytes[at]) | 0;
  return (hash ^ (hash >> 13)) & (SLOTS - 1);
}

function spells(key: string, args: Request, index: number): boolean {
  const { bytes } = args;
  const start = args.start(index);
  if (key.length !== args.length(index)) return false;
  for (let at = 0; at < key.length; at++)
    if (key.charCodeAt(at) !== bytes[start + at]) return false;
  return true;
}
