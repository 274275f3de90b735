// Asks the primaries, through etcd, to move slots a batch at a time. They do the work, and each move
// lasts only as long as our lease, so this program may die at any moment.

import { setTimeout as sleep } from 'node:timers/promises';
import {
  MOVE_KEY,
  MOVER_KEY,
  newHistory,
  put,
  SLOTS_KEY,
  type View,
} from '../../client/cluster/records.ts';
import { rangesOf, type Topology } from '../../protocol/topology.ts';
import { Exit, Failure, fail } from '../shell/failure.ts';
import { note } from '../shell/output.ts';
import type { Admin } from './admin.ts';
import type { Owners } from './balance.ts';

const LEASE_SECONDS = 5;
const BATCH_SLOTS = 1024;
const POLL_MS = 20;
const RETRY_MS = 250;
/** How long it goes on trying after a failure, which is enough for a failover. */
const PATIENCE_MS = 30_000;

export function slotsToMove(topology: Topology, wanted: Owners): number[] {
  return [...wanted.keys()].filter((slot) => topology.ownerOf(slot)?.name !== wanted[slot]);
}

export class Mover {
  private lease: string | undefined;
  private readonly renewing = setInterval(() => this.renew(), (1000 * LEASE_SECONDS) / 5).unref();

  constructor(private readonly admin: Admin) {}

  /** Waits for the lease of an earlier run to end, and makes sure that no other begins. */
  async takeTurn(): Promise<View> {
    const { admin } = this;
    const first = await admin.read();
    if (this.lease !== undefined && first.mover?.lease === this.lease) return first;
    if (!(await admin.waitUntil(2000 * LEASE_SECONDS, (view) => !view.mover)))
      fail(Exit.failed, 'another rebalance or drain is running');
    this.lease = await admin.grant(LEASE_SECONDS);
    await admin.change({ [MOVER_KEY]: 0 }, { [MOVER_KEY]: put({ id: newHistory() }, this.lease) });
    return admin.read();
  }

  async moveTo(wanted: Owners, onProgress: (left: number) => void): Promise<void> {
    let failedAtMs: number | undefined;
    for (let lastCause = ''; ; ) {
      try {
        const view = await this.takeTurn();
        const left = slotsToMove(view.topology(), wanted);
        onProgress(left.length);
        if (left.length === 0) return;
        await this.moveBatch(view, wanted, left);
        failedAtMs = undefined;
      } catch (error) {
        failedAtMs ??= performance.now();
        const isHopeless =
          !(error instanceof Failure) ||
          /OOM|STRAYKEYS|NOPERM|NOAUTH|masterauth/.test(error.message);
        if (isHopeless || performance.now() - failedAtMs > PATIENCE_MS) throw error;
        if (error.message !== lastCause) note(`${error.message}; trying again`);
        lastCause = error.message;
        await sleep(RETRY_MS);
      }
    }
  }

  async close(): Promise<void> {
    clearInterval(this.renewing);
    if (this.lease !== undefined) await this.admin.revoke(this.lease);
  }

  private async moveBatch(view: View, wanted: Owners, left: readonly number[]): Promise<void> {
    const { admin } = this;
    const topology = view.topology();
    const [from, to] = [topology.ownerOf(left[0])?.name ?? '', wanted[left[0]]];
    const slots = left.filter(
      (slot) => topology.ownerOf(slot)?.name === from && wanted[slot] === to,
    );
    const [fromTerm, toTerm] = [from, to].map(
      (name) => view.leader(name)?.revision ?? fail(Exit.failed, `shard ${name} has no primary`),
    );
    const ranges = rangesOf(slots.slice(0, BATCH_SLOTS));
    const move = { id: newHistory(), from, to, fromTerm, toTerm, ranges };
    await admin.change(view.unchanged(SLOTS_KEY, MOVE_KEY, MOVER_KEY), {
      [MOVE_KEY]: put(move, this.lease),
    });
    let now = await admin.read();
    for (; now.activeMove?.id === move.id; now = await admin.read()) await sleep(POLL_MS);
    if (now.slots?.revision !== view.slots?.revision) return;
    const cause = now.move?.failure ?? 'a shard has lost its primary';
    fail(Exit.failed, `cannot move slots from ${from} to ${to}: ${cause}`);
  }

  private renew(): void {
    if (this.lease !== undefined) void this.admin.keepAlive(this.lease);
  }
}
