import { setTimeout as sleep } from 'node:timers/promises';
import type { Address } from '../../client/address.ts';
import type { Lane, PeerReply, Peers } from '../../engine/parts/peers.ts';
import type { Host } from '../../engine/session/host.ts';
import { movedTo } from '../../protocol/slots.ts';
import type { Settings } from '../config/settings.ts';
import type { Outbox } from '../net/outbox.ts';
import { LocalLink } from './local-link.ts';
import { Peer } from './peer.ts';

const MAX_REDIRECTIONS = 8;
/** Two nodes may point at each other for a moment, until both have heard of a change. */
const REDIRECTION_DELAY_MS = 10;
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
    if (!owner?.primary) return new Error(`CLUSTERDOWN its shard has no primary`);
    let reply = await (owner.primary.id === cluster.id
      ? this.callHere(database, command)
      : this.callAt(owner.primary, command, lane));
    for (let hops = 0; hops < MAX_REDIRECTIONS; hops++) {
      const address = reply instanceof Error ? movedTo(reply.message) : undefined;
      if (!address) break;
      if (hops > 0) await sleep(hops * REDIRECTION_DELAY_MS);
      reply = await this.callAt(address, command, lane);
    }
    return reply;
  }

  async callHere(database: number, command: Buffer): Promise<PeerReply> {
    if (this.isClosed) return new Error('CLUSTERDOWN the server is stopping');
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
    if (this.isClosed) return new Error('CLUSTERDOWN the server is stopping');
    const name = `${address.host} ${address.port}`;
    const peer = this.peers.get(name) ?? new Peer(address, this.settings);
    this.peers.set(name, peer);
    return peer.call(command, lane);
  }
}
