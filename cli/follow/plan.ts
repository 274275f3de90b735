import type { ItemType } from '../../filters/filter.ts';
import { BYTES } from '../../filters/items/types.ts';
import type { Argument } from '../remote/client.ts';
import { DEFAULT_RATE } from '../shell/subcommand.ts';
import type { Description, Finding } from './common/database.ts';
import type { Target } from './common/targets.ts';

export const SMALLEST_CAPACITY = 10_000;

/** What the command line asks for. */
export interface Plan {
  readonly url: string;
  readonly targets: readonly Target[];
  readonly slot: string | undefined;
  readonly maxLagMs: number;
  readonly audits: boolean;
  readonly itemType: ItemType | undefined;
  readonly errorRate: number | undefined;
  readonly layout: string | undefined;
  readonly parts: number | undefined;
}

interface Sizing {
  readonly itemType: ItemType;
  readonly capacity: number;
  /** Otherwise, what the options leave out comes from the old filter. */
  readonly isNew: boolean;
}

/** The options of BF.REBUILD BEGIN. */
export function filterOptions(plan: Plan, { itemType, capacity, isNew }: Sizing): Argument[] {
  const options = {
    CAPACITY: capacity,
    ERROR: plan.errorRate ?? (isNew ? DEFAULT_RATE : undefined),
    LAYOUT: plan.layout,
    AS: itemType.name,
    PARTS: isNew ? plan.parts : undefined,
  };
  return [
    ...Object.entries(options).flatMap(([name, value]) =>
      value === undefined ? [] : [name, value],
    ),
    'FOLLOWED',
  ];
}

/** Adds what the plan cannot do with a column to what the database has found. */
export function findingsOn(
  { name, type, itemType, isIndexed, findings }: Description,
  plan: Plan,
): Finding[] {
  const all = [...findings];
  if (!itemType && !plan.itemType)
    all.push({
      text: `${name} is ${type}, and no filter compares values as that does. If readers send each value exactly as the database prints it, with times in UTC, give --as bytes`,
    });
  if (plan.itemType && itemType && itemType !== BYTES && itemType !== plan.itemType)
    all.push({
      text: `${name} is ${type}, which needs --as ${itemType.name}: as ${plan.itemType.name}, a lookup can return 0 for a value that the database would find`,
      isWarning: true,
    });
  if (plan.audits && !isIndexed && all.every(({ isWarning }) => isWarning))
    all.push({
      text: `no index starts with ${name}, so its zeros are not audited`,
      isWarning: true,
    });
  return all;
}
