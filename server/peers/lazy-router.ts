import type { Lane, PeerReply, Peers } from '../../engine/parts/peers.ts';
import type { Host } from '../../engine/session/host.ts';
import type { Settings } from '../config/settings.ts';
import type { Outbox } from '../net/outbox.ts';
import type { Router } from './router.ts';

/** Loads the router when a filter with parts first needs it, so that other servers start no slower. */
export class LazyRouter implements Peers {
  loaded: Router | undefined;

  private loading: Promise<Router> | undefined;

  constructor(
    private readonly host: Host,
    private readonly parameters: () => [Settings, Outbox],
  ) {}

  get cluster(): Peers['cluster'] {
    return this.host.cluster;
  }

  awaitBuilds(limitMs: number): Promise<void> {
    return this.host.replication.awaitBuilds(limitMs);
  }

  call(database: number, slot: number, command: Buffer, lane: Lane): Promise<PeerReply> {
    return (
      this.loaded?.call(database, slot, command, lane) ??
      this.load().then((router) => router.call(database, slot, command, lane))
    );
  }

  callHere(database: number, command: Buffer): Promise<PeerReply> {
    return (
      this.loaded?.callHere(database, command) ??
      this.load().then((router) => router.callHere(database, command))
    );
  }

  private load(): Promise<Router> {
    this.loading ??= import('./router.ts').then(({ Router }) => {
      this.loaded = new Router(this.host, ...this.parameters());
      return this.loaded;
    });
    return this.loading;
  }
}
