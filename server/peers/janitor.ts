// Looks after filters with parts: finishes the changes that were left half done, and deletes the parts
// that no filter has, as after a forced failover that lost their head.

import { needsSettling } from '../../engine/parts/repair.ts';
import type { Host } from '../../engine/session/host.ts';
import { type PartName, parsePartKey } from '../../filters/parts/names.ts';
import { encodeCommand } from '../../protocol/command-writer.ts';
import { slotOfKey } from '../../protocol/slots.ts';
import { messageOf } from '../../storage/errors.ts';

const SECONDS_BETWEEN_SEARCHES = 60;
const MAX_SETTLING = 64;

export class Janitor {
  private settling = 0;
  private secondsToSearch = 0;
  private isSearching = false;
  private searchedTerms = '';

  constructor(private readonly host: Host) {}

  /** Call each second. */
  tick(): void {
    const { store, replication, cluster } = this.host;
    if (replication.isReplica || cluster?.isServing === false) return;
    this.settleHeads();
    if (!cluster || store.databases[0].parts.size === 0 || this.isSearching) return;
    const terms = cluster.topology.shards.map(({ term }) => term).join();
    if (--this.secondsToSearch > 0 && terms === this.searchedTerms) return;
    Object.assign(this, { secondsToSearch: SECONDS_BETWEEN_SEARCHES, searchedTerms: terms });
    void this.deleteOrphans();
  }

  private settleHeads(): void {
    const { store, parts, cluster, logger } = this.host;
    for (const db of store.databases) {
      for (const entry of db.heads) {
        if (this.settling === MAX_SETTLING) return;
        if (!needsSettling(db, entry) || parts.gates.closureOf(db, entry.key)) continue;
        if (cluster && !cluster.serves(slotOfKey(entry.key))) continue;
        this.settling++;
        void parts
          .settle(db, entry.key)
          .catch((error) => logger.verbose(`a filter's parts must wait: ${messageOf(error)}`))
          .finally(() => this.settling--);
      }
    }
  }

  /** A head is stored before any of its parts, and removed after them. So a part without one is of no use. */
  private async deleteOrphans(): Promise<void> {
    const { store, peers, logger } = this.host;
    this.isSearching = true;
    const isUsed = new Map<string, boolean>();
    for (const { key: partKey } of [...store.databases[0].parts]) {
      const { key, generation, index } = parsePartKey(partKey) as PartName;
      if (!isUsed.has(generation)) {
        const question = encodeCommand(['FILTERPARTS', key, 'USES', generation]);
        const reply = await peers.call(0, slotOfKey(key), question, 'long');
        isUsed.set(generation, reply !== 0);
        if (reply instanceof Error) this.secondsToSearch = Math.min(this.secondsToSearch, 5);
      }
      if (isUsed.get(generation)) continue;
      if ((await peers.callHere(0, encodeCommand(['DEL', partKey]))) === 1)
        logger.notice(`deleted part ${index} of ${key}, which no longer has it`);
    }
    this.isSearching = false;
  }
}
