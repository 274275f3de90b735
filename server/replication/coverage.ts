// A lease from a cluster's node holds only for the slots that its shard has, and is not giving away.
// A replica outside the cluster is told these with its grants, and refuses the keys of other slots.

import type { Argument } from '../../protocol/command-writer.ts';
import type { Request } from '../../protocol/request.ts';
import { SLOTS } from '../../protocol/slots.ts';
import { countSlots, type SlotRange, SlotSet } from '../../protocol/topology.ts';
import { endOfDeadlines } from './deadlines.ts';

export class Coverage {
  readonly slots: SlotSet;

  constructor(
    /** Changes whenever the ranges may have. A replica repeats it, to show that it knows them. */
    readonly revision: number,
    private readonly ranges: readonly SlotRange[],
    /** No slot has left the shard, so a replica of an earlier release may have a lease too. */
    readonly hasLostNone = countSlots([{ ranges }]) === SLOTS,
  ) {
    this.slots = new SlotSet(ranges);
  }

  /** Undefined if the grant has none. */
  static inGrant(grant: Request): Coverage | undefined {
    const first = endOfDeadlines(grant);
    if (grant.count <= first) return undefined;
    const ranges: SlotRange[] = [];
    for (let at = first + 2; at + 1 < grant.count; at += 2)
      ranges.push([grant.integer(at) ?? 0, grant.integer(at + 1) ?? -1]);
    return new Coverage(grant.integer(first + 1) ?? 0, ranges);
  }

  toArguments(): Argument[] {
    return ['SLOTS', this.revision, ...this.ranges.flat()];
  }
}
