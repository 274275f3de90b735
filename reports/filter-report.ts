import { isUtf8 } from 'node:buffer';
import { createHash } from 'node:crypto';
import { arrayBytes, type Family } from '../filters/filter.ts';
import { isFuse } from '../filters/fuse/layers.ts';
import { itemTypeOf } from '../filters/items/types.ts';
import { parsePartKey } from '../filters/parts/names.ts';
import type { Steps } from '../kernel/index.ts';
import { quote } from '../protocol/quoting.ts';
import type { FilterEntry } from '../storage/keyspace/entry.ts';
import type { Source } from '../storage/keyspace/source.ts';
import type { Store } from '../storage/keyspace/store.ts';
import { CONCERNS } from './concerns.ts';

const SHOWN_KEY_BYTES = 256;
/** Text that could be taken for a quoted key, or for a part. Its own quoted form matches too. */
const LOOKS_SHOWN = /^".*\\x[89a-f]| \(part \d+, [\da-f]{6}\)/s;

/** How one filter is doing, for the metrics, the status page, the log and `bloomery info`. */
export interface FilterReport {
  readonly db: number;
  /** As people see it. See `shownKey`. */
  readonly key: string;
  readonly family: Family;
  /** What people call it. A fuse takes the Bloom family's commands, but is no Bloom filter. */
  readonly kind: Family | 'fuse';
  /** The name of its items' type. */
  readonly as: string;
  readonly items: number;
  readonly capacity: number;
  readonly initialCapacity: number;
  readonly fill: number;
  readonly layers: number;
  readonly bytes: number;
  readonly askedRate: number | undefined;
  readonly estimatedRate: number;
  readonly lookups: number;
  readonly hits: number;
  /** The items so far of a rebuild that is under way. */
  readonly rebuiltItems: number | undefined;
  /** Undefined unless it is followed. */
  readonly source: SourceReport | undefined;
  readonly concerns: readonly { name: string; problem: string; advice: string }[];
}

export type SourceReport = Pick<Source, 'name' | 'lagMs' | 'maxLagMs' | 'audited' | 'hidden'>;

export function* reportOn(store: Store, db: number, entry: FilterEntry): Steps<FilterReport> {
  const { filter } = entry;
  filter.observe?.(store.steadyMs());
  const estimate = yield* filter.estimateQuickly();
  const { load, family, capacity, lookups, hits } = filter;
  const { rebuild, source } = entry;
  const facts = { entry, load, estimate };
  return {
    db,
    key: shownKey(entry.key),
    family,
    kind: isFuse(filter) ? 'fuse' : family,
    as: itemTypeOf(filter).name,
    items: filter.liveItems ?? filter.items,
    capacity,
    initialCapacity: load.initialCapacity,
    fill: load.fill,
    layers: load.layers,
    bytes: arrayBytes(filter),
    askedRate: load.askedRate,
    estimatedRate: estimate.rate,
    lookups,
    hits,
    rebuiltItems: rebuild?.target?.items,
    source: source && {
      name: Buffer.from(source.name, 'latin1').toString(),
      lagMs: source.lagMs,
      maxLagMs: source.maxLagMs,
      audited: source.audited,
      hidden: source.hidden,
    },
    concerns: CONCERNS.filter(({ applies }) => applies(facts)).map(({ name, problem, advice }) => ({
      name,
      problem: problem(facts),
      advice: advice(facts),
    })),
  };
}

/**
 * A key as Unicode text. A part has the start of its generation. So that different keys stay
 * different, one that is not UTF-8, or looks like another's form, is quoted as redis-cli would, and
 * a long one is cut and given a hash.
 */
export function shownKey(key: string): string {
  const part = parsePartKey(key);
  if (part) return `${shownKey(part.key)} (part ${part.index}, ${part.generation.slice(0, 6)})`;
  const bytes = Buffer.from(key, 'latin1');
  const start = bytes.subarray(0, SHOWN_KEY_BYTES);
  const latin1 = start.toString('latin1');
  const text = isUtf8(bytes) && !LOOKS_SHOWN.test(latin1) ? start.toString() : quote(latin1);
  if (start.length === bytes.length) return text;
  return `${text}…${createHash('sha256').update(bytes).digest('hex').slice(0, 12)}`;
}
