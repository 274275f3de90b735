// Looks after filters with parts: finishes the changes that were left half done, and deletes the parts
// that no filter has, as after a forced failover that lost their head.

import fs from 'node:fs';
import path from 'node:path';
import { hazard } from '../../client/hazard.ts';
import { tagFor } from '../../client/placement.ts';
import { needsRepair } from '../../engine/parts/repair.ts';
import type { Host } from '../../engine/session/host.ts';
import { type PartName, parsePartKey } from '../../filters/parts/names.ts';
import { encodeCommand } from '../../protocol/command-writer.ts';
import { slotOfKey } from '../../protocol/slots.ts';
import { NODE_FILE } from '../../storage/disk/data-directory.ts';
import { messageOf } from '../../storage/errors.ts';

const SECONDS_BETWEEN_SEARCHES = 60;
const MAX_REPAIRS = 64;

export class Janitor {
  private repairs = 0;
  private secondsToSearch = 0;
  private isSearching = false;
  private searchedState = '';

  constructor(private readonly host: Host & { readonly settings: { readonly dir: string } }) {}

  /** Call each second. */
  tick(): void {
    const { store, replication, cluster } = this.host;
    if (replication.isReplica || cluster?.isServing === false) return;
    this.repairHeads();
    if (this.isSearching || store.databases.every(({ parts }) => parts.size === 0)) return;
    // Orphans appear with a failover, or else show as parts that outnumber those of the heads.
    const state =
      cluster?.topology.shards.map(({ term }) => term).join() ?? String(this.surplusParts);
    if (--this.secondsToSearch > 0 && state === this.searchedState) return;
    Object.assign(this, { secondsToSearch: SECONDS_BETWEEN_SEARCHES, searchedState: state });
    // A node that is started by itself holds parts whose heads are on other nodes.
    if (cluster || !fs.existsSync(path.join(this.host.settings.dir, NODE_FILE)))
      void this.deleteOrphans();
  }

  private get surplusParts(): number {
    let surplus = 0;
    for (const { heads, parts } of this.host.store.databases) {
      surplus += parts.size;
      for (const { head } of heads) surplus -= head.parts;
    }
    return surplus;
  }

  private repairHeads(): void {
    const { store, repairs, cluster, logger } = this.host;
    for (const db of store.databases) {
      for (const entry of db.heads) {
        if (this.repairs === MAX_REPAIRS) return;
        const { key } = entry;
        if (!needsRepair(db, entry) || store.headLocks.isHeld(db.index, key)) continue;
        if (repairs.underWay(db, key) || cluster?.serves(slotOfKey(key)) === false) continue;
        this.repairs++;
        void repairs
          .start(db, key)
          .catch((error) => logger.verbose(`a filter's parts must wait: ${messageOf(error)}`))
          .finally(() => this.repairs--);
      }
    }
  }

  /** A head is stored before any of its parts, and removed after them. So a part without one is of no use. */
  private async deleteOrphans(): Promise<void> {
    const { store, peers, cluster, logger } = this.host;
    this.isSearching = true;
    const known = store.databases.flatMap(({ heads }) =>
      [...heads].flatMap(({ head }) => head.generations),
    );
    const isUsed = new Map(known.map((generation) => [generation, true]));
    const parts = store.databases.flatMap(({ index, parts }) =>
      [...parts].map(({ key }) => [index, key] as const),
    );
    for (const [database, partKey] of parts) {
      const { key, generation, index } = parsePartKey(partKey) as PartName;
      if (cluster && !isUsed.has(generation))
        isUsed.set(generation, await this.isUsedElsewhere(key, generation));
      if (!hazard('a part has no head', !isUsed.get(generation))) continue;
      if ((await peers.callHere(database, encodeCommand(['DEL', partKey]))) === 1)
        logger.notice(`deleted part ${index} of ${key}, which no longer has it`);
    }
    this.isSearching = false;
  }

  /** The key's own shard knows. The others are asked too, since one may be keeping the head as a stray. */
  private async isUsedElsewhere(key: string, generation: string): Promise<boolean> {
    const { cluster, peers } = this.host;
    const firstSlots = cluster?.topology.shards.flatMap(({ ranges }) => ranges[0]?.[0] ?? []) ?? [];
    for (const asked of [key, ...firstSlots.map(tagFor)]) {
      const question = encodeCommand(['FILTERPARTS', asked, 'USES', generation]);
      const reply = await peers.call(0, slotOfKey(asked), question, 'long');
      if (reply instanceof Error) this.secondsToSearch = Math.min(this.secondsToSearch, 5);
      if (reply !== 0) return true;
    }
    return false;
  }
}
