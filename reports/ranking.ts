// Picks the filters to report on. It holds no lock, so keys may come and go while it runs.

import { Access, type Permissions } from '../engine/access/permissions.ts';
import { arrayBytes } from '../filters/filter.ts';
import { parsePartKey } from '../filters/parts/names.ts';
import type { Steps } from '../kernel/index.ts';
import type { FilterEntry } from '../storage/keyspace/entry.ts';
import { Pace } from '../storage/keyspace/pace.ts';
import type { Store } from '../storage/keyspace/store.ts';
import { bitOf, concernBits } from './concerns.ts';
import { type FilterReport, reportOn } from './filter-report.ts';

export const MAX_LISTED_FILTERS = 10_000;

export interface Query {
  /** Only the keys that these may read are seen. */
  readonly permissions: Permissions;
  readonly matches?: (key: string) => boolean;
  readonly order: 'size' | 'attention';
  readonly count: number;
}

export interface Listing {
  readonly filters: FilterReport[];
  /** Of all that match, listed or not. */
  readonly total: number;
  readonly needingAttention: number;
}

interface Candidate {
  readonly db: number;
  readonly entry: FilterEntry;
  readonly urgency: number;
  readonly bytes: number;
}

export function* listFilters(store: Store, query: Query): Steps<Listing> {
  const { permissions, matches, order } = query;
  const best = new Best(query.count);
  const pace = new Pace();
  let [total, needingAttention] = [0, 0];
  for (const database of store.databases) {
    // Entries only move down, so this misses none that stays.
    for (let slot = database.size - 1; slot >= 0; slot--) {
      if (pace.endsStep(database.entries[slot]?.key ?? '')) yield;
      const entry = database.entries[slot];
      if (
        !entry ||
        database.hasExpired(entry) ||
        matches?.(parsePartKey(entry.key)?.key ?? entry.key) === false
      )
        continue;
      // Its parts are listed, each by the node that has it.
      if (entry.head || !permissions.mayUseKey(entry.key, Access.read)) continue;
      entry.filter.observe?.(store.steadyMs());
      const concerns = concernBits({ entry, load: entry.filter.load });
      total++;
      needingAttention += Math.sign(concerns);
      const urgency = order === 'size' ? 0 : urgencyOf(concerns, entry.rebuild !== undefined);
      best.offer({ db: database.index, entry, urgency, bytes: arrayBytes(entry.filter) });
    }
  }
  const filters: FilterReport[] = [];
  for (const { db, entry } of best.sorted()) filters.push(yield* reportOn(store, db, entry));
  // Only now are the rates known.
  needingAttention += filters.filter(
    ({ concerns }) => concerns.length === 1 && concerns[0].name === 'over-rate',
  ).length;
  if (order === 'attention') filters.sort((a, b) => urgencyOfReport(b) - urgencyOfReport(a));
  return { filters, total, needingAttention };
}

function urgencyOf(concerns: number, isRebuilding: boolean): number {
  return 2 * concerns + Number(isRebuilding);
}

function urgencyOfReport({ concerns, rebuiltItems }: FilterReport): number {
  return urgencyOf(
    concerns.reduce((bits, { name }) => bits | bitOf(name), 0),
    rebuiltItems !== undefined,
  );
}

const byRank = (a: Candidate, b: Candidate): number => b.urgency - a.urgency || b.bytes - a.bytes;

/** Keeps the first `count` by rank, sorting only when twice as many have gathered. */
class Best {
  private kept: Candidate[] = [];
  private last: Candidate | undefined;

  constructor(private readonly count: number) {}

  offer(candidate: Candidate): void {
    if (this.count === 0 || (this.last && byRank(candidate, this.last) >= 0)) return;
    if (this.kept.push(candidate) >= 2 * this.count) this.last = this.sorted()[this.count - 1];
  }

  /** An entry that has moved may have been offered twice. */
  sorted(): Candidate[] {
    const distinct = new Map(this.kept.map((candidate) => [candidate.entry, candidate]));
    this.kept = [...distinct.values()].sort(byRank).slice(0, this.count);
    return this.kept;
  }
}
