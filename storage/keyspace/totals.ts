import { isRedisKind } from '../../filters/families/traits.ts';
import { arrayBytes, type Family, type Filter } from '../../filters/filter.ts';
import type { Entry, FilterEntry } from './entry.ts';

/** Bounds the work of bringing the sums up to date. */
const MAX_OPEN_ENTRIES = 16_384;

export class FamilyTotals {
  filters = 0;
  /** Those of Bloomery's own kinds, which Redis cannot hold. */
  nativeFilters = 0;
  layers = 0;
  items = 0;
  capacity = 0;
  arrayBytes = 0;
}

/**
 * Sums over all filters, kept so that INFO need not visit each. A filter that is being written
 * to is left out of them until they are next read, so repeated writes cost nothing.
 */
export class Totals {
  /** For each database, by family. */
  private readonly sums = new Map<number, Map<Family, FamilyTotals>>();
  /** Is shown each filter that has been written to, when it is counted again. It must change nothing. */
  onCounted: ((database: number, entry: FilterEntry) => void) | undefined;
  private open: Entry[] = [];
  private openDatabases: number[] = [];

  of(family: Family): FamilyTotals {
    this.close();
    const all = new FamilyTotals();
    for (const families of this.sums.values()) {
      for (const [name, value] of Object.entries(families.get(family) ?? {}))
        all[name as keyof FamilyTotals] += value;
    }
    return all;
  }

  add(database: number, entry: Entry): void {
    if (this.open.length === MAX_OPEN_ENTRIES) this.close();
    entry.tally = 'open';
    this.open.push(entry);
    this.openDatabases.push(database);
  }

  /** Call before the entry's filter changes. */
  reopen(database: number, entry: Entry): void {
    if (entry.tally === 'open') return;
    this.count(database, entry.filter, -1);
    this.add(database, entry);
  }

  remove(database: number, entry: Entry): void {
    if (entry.tally === 'counted') this.count(database, entry.filter, -1);
    entry.tally = 'removed';
  }

  clear(database: number): void {
    this.close();
    this.sums.delete(database);
  }

  swap(one: number, other: number): void {
    this.close();
    const [first, second] = [one, other].map((database) => this.sums.get(database) ?? new Map());
    this.sums.set(one, second).set(other, first);
  }

  /** Counts the filters that have been written to. */
  close(): void {
    for (const [index, entry] of this.open.entries()) {
      if (entry.tally !== 'open') continue;
      entry.tally = 'counted';
      this.count(this.openDatabases[index], entry.filter, 1);
      if (entry.filter) this.onCounted?.(this.openDatabases[index], entry);
    }
    this.open = [];
    this.openDatabases = [];
  }

  private count(database: number, filter: Filter | undefined, sign: 1 | -1): void {
    if (!filter) return;
    const totals = this.totalsFor(database, filter.family);
    totals.filters += sign;
    if (!isRedisKind(filter)) totals.nativeFilters += sign;
    totals.layers += sign * filter.arrays.length;
    totals.items += sign * filter.items;
    totals.capacity += sign * filter.capacity;
    totals.arrayBytes += sign * arrayBytes(filter);
  }

  private totalsFor(database: number, family: Family): FamilyTotals {
    const known = this.sums.get(database)?.get(family);
    if (known) return known;
    const totals = new FamilyTotals();
    this.sums.set(database, (this.sums.get(database) ?? new Map()).set(family, totals));
    return totals;
  }
}
