import { isRedisKind } from '../../filters/families.ts';
import { arrayBytes, type Family, type Filter } from '../../filters/filter.ts';
import type { Entry } from './entry.ts';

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
  private readonly families = new Map<Family, FamilyTotals>();
  private open: Entry[] = [];

  of(family: Family): Readonly<FamilyTotals> {
    this.close();
    return this.totalsFor(family);
  }

  add(entry: Entry): void {
    if (this.open.length === MAX_OPEN_ENTRIES) this.close();
    entry.tally = 'open';
    this.open.push(entry);
  }

  /** Call before the entry's filter changes. */
  reopen(entry: Entry): void {
    if (entry.tally === 'open') return;
    this.count(entry.filter, -1);
    this.add(entry);
  }

  remove(entry: Entry): void {
    if (entry.tally === 'counted') this.count(entry.filter, -1);
    entry.tally = 'removed';
  }

  private close(): void {
    for (const entry of this.open) {
      if (entry.tally !== 'open') continue;
      entry.tally = 'counted';
      this.count(entry.filter, 1);
    }
    this.open = [];
  }

  private count(filter: Filter, sign: 1 | -1): void {
    const totals = this.totalsFor(filter.family);
    totals.filters += sign;
    if (!isRedisKind(filter)) totals.nativeFilters += sign;
    totals.layers += sign * filter.arrays.length;
    totals.items += sign * filter.items;
    totals.capacity += sign * filter.capacity;
    totals.arrayBytes += sign * arrayBytes(filter);
  }

  private totalsFor(family: Family): FamilyTotals {
    let totals = this.families.get(family);
    if (!totals) {
      totals = new FamilyTotals();
      this.families.set(family, totals);
    }
    return totals;
  }
}
