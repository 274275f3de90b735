import { arrayBytes, type Family, type Filter } from '../../filters/filter.ts';

export class FamilyTotals {
  filters = 0;
  layers = 0;
  items = 0;
  capacity = 0;
  arrayBytes = 0;
}

/**
 * Sums over all filters, kept current so that INFO need not visit each. The filter being
 * written to is left out of them until another's turn comes, so repeated writes cost nothing.
 */
export class Totals {
  private readonly families = new Map<Family, FamilyTotals>();
  private open: Filter | undefined;

  of(family: Family): Readonly<FamilyTotals> {
    this.close();
    return this.totalsFor(family);
  }

  add(filter: Filter): void {
    this.close();
    this.open = filter;
  }

  /** Call before the filter changes. */
  reopen(filter: Filter): void {
    if (this.open === filter) return;
    this.count(filter, -1);
    this.add(filter);
  }

  remove(filter: Filter): void {
    this.reopen(filter);
    this.open = undefined;
  }

  private close(): void {
    if (this.open) this.count(this.open, 1);
    this.open = undefined;
  }

  private count(filter: Filter, sign: 1 | -1): void {
    const totals = this.totalsFor(filter.family);
    totals.filters += sign;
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
