import { type Address, addressOf } from '../../client/address.ts';
import { followRedirections } from '../../client/redirection.ts';
import { ErrorReply } from '../../client/replies.ts';
import type { Lane, PeerReply, Peers } from '../../engine/parts/peers.ts';
import type { Host } from '../../engine/session/host.ts';
import type { Settings } from '../config/settings.ts';
import type { Outbox } from '../net/outbox.ts';
import { LocalLink } from './local-link.ts';
import { Peer } from './peer.ts';

const MAX_IDLE_LINKS = 256;

/** Finds the node that has a slot, which may be this one. */
export class Router implements Peers {
  private readonly peers = new Map<string, Peer>();
  private readonly idleLinks: LocalLink[] = [];
  private isClosed = false;

  constructor(
    private readonly host: Host,
    private readonly settings: Settings,
    private readonly outbox: Outbox,
  ) {}

  async call(database: number, slot: number, command: Buffer, lane: Lane): Promise<PeerReply> {
    const { cluster } = this.host;
    if (!cluster) return this.callHere(database, command);
    const owner = cluster.topology.ownerOf(slot);
    if (!owner?.primary) return new ErrorReply('CLUSTERDOWN its shard has no primary');
    const callAt = (address: Address): Promise<PeerReply> => this.callAt(address, command, lane);
    const isHere = owner.primary.id === cluster.id;
    return followRedirections(
      isHere ? this.callHere(database, command) : callAt(owner.primary),
      callAt,
    );
  }

  async callHere(database: number, command: Buffer): Promise<PeerReply> {
    if (this.isClosed) return new ErrorReply('CLUSTERDOWN the server is stopping');
    const link = this.idleLinks.pop() ?? new LocalLink(this.host, this.outbox);
    const reply = await link.call(database, command);
    if (this.idleLinks.length < MAX_IDLE_LINKS) this.idleLinks.push(link);
    return reply;
  }

  /** Call each second. */
  check(): void {
    for (const [name, peer] of this.peers) if (!peer.check()) this.peers.delete(name);
  }

  close(): void {
    this.isClosed = true;
    for (const peer of this.peers.values()) peer.close('the server is stopping');
  }

  private async callAt(address: Address, command: Buffer, lane: Lane): Promise<PeerReply> {
    if (this.isClosed) return new ErrorReply('CLUSTERDOWN the server is stopping');
    const name = addressOf(address);
    const peer = this.peers.get(name) ?? new Peer(address, this.settings);
    this.peers.set(name, peer);
    return peer.call(command, lane);
  }
}
