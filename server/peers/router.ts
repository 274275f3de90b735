import { type Address, addressOf } from '../../client/address.ts';
import { followRedirections } from '../../client/redirection.ts';
import { ErrorReply } from '../../client/replies.ts';
import type { Lane, PeerReply } from '../../engine/parts/peers.ts';
import type { Host } from '../../engine/session/host.ts';
import { inRanges, type Steps } from '../../kernel/index.ts';
import type { Settings } from '../config/settings.ts';
import type { Outbox } from '../net/outbox.ts';
import { LocalLink } from './local-link.ts';
import { Peer } from './peer.ts';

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

  private async callAt(address: Address, command: Buffer, lane: Lane): Promise<PeerReply> {
    if (this.isClosed) return new ErrorReply('CLUSTERDOWN the server is stopping');
    const name = addressOf(address);
    const peer = this.peers.get(name) ?? new Peer(address, this.settings);
    this.peers.set(name, peer);
    return peer.call(command, lane);
  }
}

function startEach(starts: readonly (() => void)[]): Steps {
  return inRanges(starts.length, (at) => starts[at](), 1);
}
