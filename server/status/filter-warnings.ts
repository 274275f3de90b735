import type { Steps } from '../../kernel/index.ts';
import { bitOf, CONCERNS, concernBits } from '../../reports/concerns.ts';
import { reportOn } from '../../reports/filter-report.ts';
import type { FilterEntry } from '../../storage/keyspace/entry.ts';
import type { Store } from '../../storage/keyspace/store.ts';
import type { Logger } from '../../storage/logger.ts';

/** In one review. Filters past the first limit are looked at after their next write. */
const MAX_SUSPECTS = 50_000;
const MAX_WARNED_FILTERS = 100;
/** Estimating a rate takes time, so it is done again only once a filter has grown by this much. */
const GROWTH_BETWEEN_ESTIMATES = 1.02;

const LOGGED = CONCERNS.reduce(
  (bits, { name, isLogged }) => (isLogged ? bits | bitOf(name) : bits),
  0,
);
const OVER_RATE = bitOf('over-rate');

/** Warns in the log, once for each key and concern. It looks only at filters that were written to. */
export class FilterWarnings {
  private suspects = new Map<FilterEntry, number>();
  private isReviewing = false;

  constructor(
    private readonly store: Store,
    private readonly logger: Logger,
  ) {
    store.totals.onCounted = (database, entry) => {
      if (this.suspects.size < MAX_SUSPECTS && isSuspect(entry)) this.suspects.set(entry, database);
    };
  }

  /** Call each second. */
  review(): void {
    this.store.totals.close();
    if (this.suspects.size > 0 && !this.isReviewing) this.store.slicer.run(this.warnOfSuspects());
  }

  private *warnOfSuspects(): Steps {
    const { suspects, store, logger } = this;
    this.suspects = new Map();
    this.isReviewing = true;
    let warned = 0;
    for (const [entry, database] of suspects) {
      const { key, concerns } = yield* reportOn(store, database, entry);
      const fresh = concerns.filter(({ name }) => bitOf(name) & LOGGED & ~entry.warnings);
      const extras = entry.edit();
      extras.reviewedItems = entry.filter.items;
      for (const { name } of fresh) extras.warnings |= bitOf(name);
      if (fresh.length === 0 || ++warned > MAX_WARNED_FILTERS) continue;
      const problems = fresh.map(({ problem }) => problem).join(' ');
      logger.warning(`filter ${key} in database ${database}: ${problems} ${fresh[0].advice}`);
    }
    if (warned > MAX_WARNED_FILTERS)
      logger.warning(
        `${warned - MAX_WARNED_FILTERS} more filters need attention: "bloomery info" lists them`,
      );
    this.isReviewing = false;
  }
}

function isSuspect(entry: FilterEntry): boolean {
  const { filter, warnings, reviewedItems } = entry;
  const { load } = filter;
  if (load.fill < 1 && load.layers === 1 && entry.refusedAtItems === undefined) return false;
  if (concernBits({ entry, load }) & LOGGED & ~warnings) return true;
  const hasGrown = filter.items > GROWTH_BETWEEN_ESTIMATES * reviewedItems;
  return load.fill >= 1 && !(warnings & OVER_RATE) && hasGrown;
}
