// Gives slots to another shard: a copy, then the stream, a short pause, and one change in etcd.

import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Changes, Conditions, Etcd } from '../../../client/cluster/etcd.ts';
import {
  addLeftovers,
  leaderKey,
  MOVE_KEY,
  type MoveRecord,
  put,
  SLOTS_KEY,
  type SlotsRecord,
  type Stored,
  slotsAfter,
  type View,
} from '../../../client/cluster/records.ts';
import { hazard } from '../../../client/hazard.ts';
import { encodeCommand } from '../../../protocol/command-writer.ts';
import { slotOfKey } from '../../../protocol/slots.ts';
import { type ClusterNode, SlotSet } from '../../../protocol/topology.ts';
import { messageOf } from '../../../storage/errors.ts';
import type { ReplicationHost } from '../../replication/host.ts';
import type { Pause } from './pause.ts';
import { SlotCopier } from './slot-copier.ts';
import { SlotStream } from './slot-stream.ts';

const IMPORT_ENDS = encodeCommand(['CLUSTER', 'IMPORT', 'END']);
const NEW_PRIMARY = 'a shard has lost its primary';
const POLL_MS = 5;
const RETRY_MS = 50;
/** For the receiver to hear of the move, and to delete what an earlier one left there. */
const RECEIVER_WAIT_MS = 30_000;
/** A round of catching up that takes this long means that the pause will be as short. */
const SHORT_ROUND_MS = 20;
const MAX_ROUNDS = 20;
/** After a pause this long, clients are served again, and another is tried later. */
const LONGEST_PAUSE_MS = 500;

export class Sender {
  readonly slots: SlotSet;
  /** The copy is whole, so mirrors of these slots get no more leases. */
  isClosing = false;
  private readonly stream: SlotStream;
  private readonly copier: SlotCopier;
  private isStopped = false;

  /** `view` has the move, and a primary for its receiver. */
  constructor(
    private readonly host: ReplicationHost,
    private readonly etcd: Etcd,
    private readonly view: View,
    readonly move: Stored<MoveRecord>,
    private readonly pause: Pause,
  ) {
    this.slots = new SlotSet(move.ranges);
    this.stream = new SlotStream(view.node(view.leader(move.to)?.id) as ClusterNode, host.settings);
    this.copier = new SlotCopier(host, this.slots, this.stream);
    void this.run();
  }

  /** Call once etcd shows that the move has ended, one way or the other. */
  stop(): void {
    this.isStopped = true;
    this.stream.close('the move has ended');
    this.copier.stop();
  }

  /** Gives up the copy, if that is still under way. */
  abandon(): void {
    this.stream.close(NEW_PRIMARY);
  }

  private async run(): Promise<void> {
    const { view, move } = this;
    let failure = NEW_PRIMARY;
    try {
      await this.introduce();
      await this.copier.start();
      await this.copier.catchUp();
      this.isClosing = true;
      while (!(await this.tryToPause())) await sleep(LONGEST_PAUSE_MS);
      // From here the pause lasts until etcd has been read, since a change that fails may yet take effect.
      const keys = [SLOTS_KEY, MOVE_KEY, leaderKey(move.from), leaderKey(move.to)];
      const slots = put(slotsAfter(view.slots as SlotsRecord, move));
      const changes = {
        [SLOTS_KEY]: slots,
        [MOVE_KEY]: undefined,
        ...addLeftovers(view, move.from, move),
      };
      if (await this.change(view.unchanged(...keys), changes)) return;
    } catch (error) {
      failure = messageOf(error);
      if (!this.isStopped) this.pause.end();
    } finally {
      this.copier.stop();
    }
    const { revision: _, lease, ...record } = move;
    await this.change(view.unchanged(MOVE_KEY), { [MOVE_KEY]: put({ ...record, failure }, lease) });
  }

  private async introduce(): Promise<void> {
    const timer = setTimeout(
      () => this.stream.close('the receiver is not ready'),
      RECEIVER_WAIT_MS,
    );
    try {
      for (; ; await sleep(POLL_MS)) {
        const reply = await this.stream.call('CLUSTER', 'IMPORT', this.move.id);
        if (!(reply instanceof Error)) return;
        if (reply.code !== 'TRYAGAIN') throw reply;
      }
    } finally {
      clearTimeout(timer);
    }
  }

  /** Returns true with the slots paused, once the receiver has every write to them. */
  private async tryToPause(): Promise<boolean> {
    const { host, copier, stream, pause } = this;
    // Nobody may go on reading these slots on the strength of a lease.
    while (hazard('a move waits for leases', host.leases.hasOutdatedHolders)) {
      await copier.catchUp();
      await sleep(POLL_MS);
    }
    for (
      let round = 0, tookMs = SHORT_ROUND_MS;
      tookMs >= SHORT_ROUND_MS && round < MAX_ROUNDS;
      round++
    ) {
      const startMs = performance.now();
      await copier.catchUp();
      tookMs = performance.now() - startMs;
    }
    if (this.isStopped) return false;
    if (hazard('a move waits for a change to parts', host.store.headLocks.isWriting(this.hasKey)))
      return false;

    pause.begin(this.slots);
    const timer = setTimeout(() => this.isStopped || pause.end(), LONGEST_PAUSE_MS);
    const isPaused = (): boolean => !this.isStopped && pause.slots === this.slots;
    try {
      while (isPaused() && host.store.locks.isWriting(this.hasKey)) await sleep(1);
      stream.send(IMPORT_ENDS);
      do await copier.catchUp();
      while (isPaused() && !copier.isCaughtUp);
      return isPaused();
    } finally {
      clearTimeout(timer);
    }
  }

  private readonly hasKey = (key: string): boolean => this.slots.has(slotOfKey(key));

  /** Repeats a transaction until its result is known, or no longer matters. */
  private async change(conditions: Conditions, changes: Changes): Promise<boolean> {
    while (!this.isStopped) {
      const isDone = await this.etcd.change(conditions, changes).catch(() => undefined);
      if (!hazard('the end of a move is in doubt', isDone === undefined)) return isDone === true;
      await sleep(RETRY_MS);
    }
    return false;
  }
}
