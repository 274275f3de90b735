// A primary's part in moving slots. etcd has at most one move, which names both primaries by their
// terms. So it is tried once, and any crash or failover before its last step leaves the slots where they were.

import type { Changes, Etcd } from '../../../client/cluster/etcd.ts';
import {
  addLeftovers,
  leftoversKey,
  type MoveRecord,
  View,
} from '../../../client/cluster/records.ts';
import { hazard } from '../../../client/hazard.ts';
import { refuse } from '../../../engine/arguments/errors.ts';
import { PRIMARY } from '../../../engine/call/origin.ts';
import type { Session } from '../../../engine/session/session.ts';
import { slotOfKey } from '../../../protocol/slots.ts';
import { SlotSet, slotsIn } from '../../../protocol/topology.ts';
import type { ReplicationHost } from '../../replication/host.ts';
import { Pause } from './pause.ts';
import { Sender } from './sender.ts';
import { type Standing, Sweeper } from './sweeper.ts';

const STRAYS =
  'STRAYKEYS it has stray keys in those slots, which may be the only copies: copy or rebuild them, and then send it CLUSTER DELSTRAYS';

interface Import {
  readonly moveId: string;
  readonly slots: SlotSet;
  readonly session: Session;
}

export class Moves {
  readonly pause = new Pause();
  readonly sweeper: Sweeper;
  private view = new View();
  /** Undefined for a shard that the map does not list. Its keys are from before it joined, and stay. */
  private owned: SlotSet | undefined;
  private leftovers = new SlotSet([]);
  private sender: Sender | undefined;
  private arriving: Import | undefined;

  constructor(
    private readonly host: ReplicationHost,
    private readonly etcd: Etcd,
    private readonly term: number,
  ) {
    this.sweeper = new Sweeper(host.store, host.logger, (slot) => this.standingOf(slot));
  }

  get isImporting(): boolean {
    return this.arriving !== undefined;
  }

  /** Whether a mirror of this slot may be given a lease. */
  mayMirror(slot: number): boolean {
    const { sender, owned } = this;
    return (owned?.has(slot) ?? false) && !(sender?.isClosing && sender.slots.has(slot));
  }

  /** Call with each read of etcd. */
  review(view: View): void {
    const { host, term } = this;
    const hasNewSlots = view.slots?.revision !== this.view.slots?.revision;
    const leftovers = view.leftovers(this.shard);
    const hasNewLeftovers = leftovers?.revision !== this.view.leftovers(this.shard)?.revision;
    const move = view.activeMove;
    this.view = view;
    if (hasNewLeftovers) this.leftovers = new SlotSet(leftovers?.ranges ?? []);
    if (hasNewSlots) this.takeSlots();
    // Its record stays as it was for as long as the last step can still take effect.
    if (this.sender && view.move?.revision !== this.sender.move.revision) this.endSending();
    const hasEndedImport = this.arriving !== undefined && move?.id !== this.arriving.moveId;
    if (hasEndedImport) this.closeImport();
    if (hasNewSlots || hasEndedImport || (hasNewLeftovers && leftovers)) this.sweeper.request();
    if (this.sender && !move) this.sender.abandon();
    if (!this.sender && move?.fromTerm === term && move.from === this.shard)
      this.sender = new Sender(host, this.etcd, view, move, this.pause);
  }

  tick(isInTouch: boolean): void {
    if (isInTouch) this.sweeper.tick();
    else this.pause.wake();
  }

  /**
   * The change that the shard's record of leftovers needs now, if any. Slots are entered before
   * their keys arrive, and the record ends once no node that may lead still has leftovers.
   */
  leftoversChange(haveReplicasEveryWrite: () => boolean): Changes | undefined {
    const { view, shard, sweeper } = this;
    const [move, leftovers] = [view.activeMove, view.leftovers(shard)];
    if (!sweeper.isClean) return undefined;
    if (move?.to === shard) {
      const isDue = leftovers?.move !== move.id && !this.hasStraysIn(move);
      return isDue ? addLeftovers(view, shard, move) : undefined;
    }
    if (!leftovers || move?.from === shard) return undefined;
    this.host.store.writes.flush();
    return haveReplicasEveryWrite() ? { [leftoversKey(shard)]: undefined } : undefined;
  }

  /** Throws ReplyError. */
  beginImport(session: Session, moveId: string): void {
    const { store } = this.host;
    const move = this.view.activeMove;
    if (move?.id !== moveId) refuse('TRYAGAIN this node knows of no such move');
    if (move.toTerm !== this.term || move.to !== this.shard || this.arriving)
      refuse('ERR this node is not waiting for that move');
    if (!this.sweeper.isClean) refuse('TRYAGAIN the keys of an earlier move are being deleted');
    if (hazard('slots would arrive among stray keys', this.hasStraysIn(move))) refuse(STRAYS);
    if (this.view.leftovers(this.shard)?.move !== moveId)
      refuse('TRYAGAIN this node has yet to record the move');
    const slots = new SlotSet(move.ranges);
    this.arriving = { moveId, slots, session };
    store.isArriving = (key) => slots.has(slotOfKey(key));
    session.setOrigin(PRIMARY);
  }

  /** The sender may now redirect its clients here, before this node has heard that the slots are its own. */
  endImport(session: Session): void {
    if (this.arriving?.session !== session) refuse('ERR this connection is importing nothing');
    this.pause.begin(this.arriving.slots);
  }

  stop(): void {
    this.sweeper.stop();
    this.endSending();
    this.closeImport();
  }

  private get shard(): string {
    return this.host.settings['cluster-shard'];
  }

  private standingOf(slot: number): Standing {
    if (this.owned?.has(slot) !== false || this.arriving?.slots.has(slot)) return 'own';
    return this.leftovers.has(slot) ? 'leftover' : 'stray';
  }

  private hasStraysIn({ ranges }: MoveRecord): boolean {
    return slotsIn(ranges).some((slot) => this.sweeper.strays.has(slot));
  }

  private takeSlots(): void {
    const { leases, store } = this.host;
    const listed = this.view.slots?.shards.find(({ name }) => name === this.shard);
    const owned = listed && new SlotSet(listed.ranges);
    this.owned = owned;
    leases.dropMirrors(({ stream }) => !owned?.has(slotOfKey(stream?.key ?? '')));
    // A client may have cached that a key is missing, and would not hear of its creation elsewhere.
    if (this.sender) store.listener?.allChanged();
  }

  private endSending(): void {
    this.sender?.stop();
    this.sender = undefined;
    this.pause.end();
  }

  private closeImport(): void {
    this.arriving?.session.link.destroy();
    this.arriving = undefined;
    this.host.store.isArriving = undefined;
    this.pause.end();
  }
}
