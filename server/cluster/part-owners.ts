// A step of a change to a part can arrive late: from a primary that was frozen and has been replaced,
// or on a connection that its sender has given up. So the sender first makes its connection the part's
// owner, then checks that it still has the head, and only then sends the step on that connection.
// Whoever changes the part later has become its owner later, and the late step is refused.

import { partIdOf } from '../../filters/parts/names.ts';
import { slotOfKey } from '../../protocol/slots.ts';

/** An owner matters for one round trip, and forgetting it only makes that step fail. */
const MAX_PARTS_REMEMBERED = 65_536;

/** For each part, the ID of the one connection that may send it such steps. */
export class PartOwners {
  private readonly owners = new Map<string, number>();

  set(partKey: string, connection: number): void {
    const { owners } = this;
    owners.delete(partIdOf(partKey));
    owners.set(partIdOf(partKey), connection);
    if (owners.size > MAX_PARTS_REMEMBERED) owners.delete(owners.keys().next().value as string);
  }

  isOwner(partKey: string, connection: number): boolean {
    return this.owners.get(partIdOf(partKey)) === connection;
  }

  /** A part that has left may get other owners, and come back. */
  keepOnly(isHere: (slot: number) => boolean): void {
    for (const id of this.owners.keys()) if (!isHere(slotOfKey(id))) this.owners.delete(id);
  }
}
