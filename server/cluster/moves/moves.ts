// A primary's part in moving slots. etcd has at most one move, which names both primaries by their
// terms. So it is tried once, and any crash or failover before its last step leaves the slots where they were.

import type { Etcd } from '../../../client/cluster/etcd.ts';
import { View } from '../../../client/cluster/records.ts';
import { refuse } from '../../../engine/arguments/errors.ts';
import { PRIMARY } from '../../../engine/call/origin.ts';
import type { Session } from '../../../engine/session/session.ts';
import { slotOfKey } from '../../../protocol/slots.ts';
import { SlotSet } from '../../../protocol/topology.ts';
import type { ReplicationHost } from '../../replication/host.ts';
import { Pause } from './pause.ts';
import { Sender } from './sender.ts';
import { Sweeper } from './sweeper.ts';

interface Import {
  readonly moveId: string;
  readonly slots: SlotSet;
  readonly session: Session;
}

export class Moves {
  readonly pause = new Pause();
  private readonly sweeper: Sweeper;
  private view = new View();
  /** Undefined for a shard that the map does not list. Its keys are from before it joined, and stay. */
  private owned: SlotSet | undefined;
  private sender: Sender | undefined;
  private arriving: Import | undefined;

  constructor(
    private readonly host: ReplicationHost,
    private readonly etcd: Etcd,
    private readonly term: number,
  ) {
    this.sweeper = new Sweeper(
      host.store,
      (slot) => (this.owned?.has(slot) ?? true) || (this.arriving?.slots.has(slot) ?? false),
    );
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
    const move = view.activeMove;
    this.view = view;
    if (hasNewSlots) this.takeSlots();
    // Its record stays as it was for as long as the last step can still take effect.
    if (this.sender && view.move?.revision !== this.sender.move.revision) this.endSending();
    const hasEndedImport = this.arriving !== undefined && move?.id !== this.arriving.moveId;
    if (hasEndedImport) this.closeImport();
    if (hasNewSlots || hasEndedImport) this.sweeper.request();
    if (this.sender && !move) this.sender.abandon();
    if (!this.sender && move?.fromTerm === term && move.from === host.settings['cluster-shard'])
      this.sender = new Sender(host, this.etcd, view, move, this.pause);
  }

  tick(isInTouch: boolean): void {
    if (isInTouch) this.sweeper.tick();
    else this.pause.wake();
  }

  /** Throws ReplyError. */
  beginImport(session: Session, moveId: string): void {
    const { store, settings } = this.host;
    const move = this.view.activeMove;
    if (move?.id !== moveId) refuse('TRYAGAIN this node knows of no such move');
    if (move.toTerm !== this.term || move.to !== settings['cluster-shard'] || this.arriving)
      refuse('ERR this node is not waiting for that move');
    if (!this.sweeper.isClean) refuse('TRYAGAIN the keys of an earlier move are being deleted');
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

  private takeSlots(): void {
    const { settings, leases, store } = this.host;
    const listed = this.view.slots?.shards.find(({ name }) => name === settings['cluster-shard']);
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
