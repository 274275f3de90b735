import { type Address, addressOf } from '../../client/address.ts';
import { hazard } from '../../client/hazard.ts';
import { followRedirections } from '../../client/redirection.ts';
import { ErrorReply } from '../../client/replies.ts';
import type { Lane, PeerReply } from '../../engine/parts/peers.ts';
import type { Host } from '../../engine/session/host.ts';
import { inRanges, type Steps } from '../../kernel/index.ts';
import { encodeCommand } from '../../protocol/command-writer.ts';
import { slotOfKey } from '../../protocol/slots.ts';
import type { Settings } from '../config/settings.ts';
import type { Outbox } from '../net/outbox.ts';
import { LocalLink } from './local-link.ts';
import { Peer, type Purpose } from './peer.ts';

const MAX_IDLE_LINKS = 256;

/** Finds the node that has a slot, which may be this one. */
export class Router {
  private readonly peers = new Map<string, Peer>();
  private readonly idleLinks: LocalLink[] = [];
  /** The calls on this server that have been made in this tick, and have yet to start. */
  private readonly unstarted: (() => void)[] = [];
  private isClosed = false;

  constructor(
    private readonly host: Host,
    private readonly settings: Settings,
    private readonly outbox: Outbox,
  ) {}

  call(database: number, slot: number, command: Buffer, lane: Lane): Promise<PeerReply> {
    return this.atOwner(database, slot, lane, (send) => send(command));
  }

  /** server/cluster/part-owners.ts says why this order keeps a late step from taking effect. */
  change(
    database: number,
    partKey: string,
    command: Buffer,
    hasHead: () => boolean,
  ): Promise<PeerReply> {
    if (!this.host.cluster) return this.callHere(database, command);
    return this.atOwner(database, slotOfKey(partKey), 'changes', async (send) => {
      const reply = await send(encodeCommand(['CLUSTER', 'OWNPART', partKey]));
      // An earlier release lacks the command.
      if (reply instanceof Error && reply.code !== 'ERR') return reply;
      return hazard('a node loses a head in the middle of a change', !hasHead())
        ? new ErrorReply("CLUSTERDOWN this node no longer serves the filter's key")
        : send(command);
    });
  }

  /** A call runs its first slice as it starts, so those for a filter's many parts start one in each step. */
  callHere(database: number, command: Buffer): Promise<PeerReply> {
    return new Promise((resolve) => {
      if (this.unstarted.push(() => resolve(this.runHere(database, command))) === 1)
        queueMicrotask(() => this.host.store.slicer.run(startEach(this.unstarted.splice(0))));
    });
  }

  /** Call each second. */
  check(): void {
    for (const [name, peer] of this.peers) if (!peer.check()) this.peers.delete(name);
  }

  close(): void {
    this.isClosed = true;
    for (const peer of this.peers.values()) peer.close('the server is stopping');
  }

  private async runHere(database: number, command: Buffer): Promise<PeerReply> {
    if (this.isClosed) return new ErrorReply('CLUSTERDOWN the server is stopping');
    const link = this.idleLinks.pop() ?? new LocalLink(this.host, this.outbox);
    const reply = await link.call(database, command);
    if (this.idleLinks.length < MAX_IDLE_LINKS) this.idleLinks.push(link);
    return reply;
  }

  /** Each attempt keeps to one connection. */
  private async atOwner(
    database: number,
    slot: number,
    purpose: Purpose,
    attempt: (send: (command: Buffer) => Promise<PeerReply>) => Promise<PeerReply>,
  ): Promise<PeerReply> {
    const { cluster } = this.host;
    const attemptHere = (): Promise<PeerReply> =>
      attempt((command) => this.callHere(database, command));
    const attemptAt = async (address: Address): Promise<PeerReply> => {
      if (this.isClosed) return new ErrorReply('CLUSTERDOWN the server is stopping');
      const peer = this.peers.get(addressOf(address)) ?? new Peer(address, this.settings);
      this.peers.set(addressOf(address), peer);
      const connection = peer.connectionFor(purpose);
      return attempt((command) => connection.call(command));
    };
    if (!cluster) return attemptHere();
    const primary = cluster.topology.ownerOf(slot)?.primary;
    if (!primary) return new ErrorReply('CLUSTERDOWN its shard has no primary');
    return followRedirections(
      primary.id === cluster.id ? attemptHere() : attemptAt(primary),
      attemptAt,
    );
  }
}

function startEach(starts: readonly (() => void)[]): Steps {
  return inRanges(starts.length, (at) => starts[at](), 1);
}
