import type { PeerReply, Peers } from '../../engine/parts/peers.ts';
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

  call(...args: Parameters<Peers['call']>): Promise<PeerReply> {
    return this.loaded?.call(...args) ?? this.load().then((router) => router.call(...args));
  }

  async change(...args: Parameters<Peers['change']>): Promise<PeerReply> {
    return (await this.load()).change(...args);
  }

  callHere(...args: Parameters<Peers['callHere']>): Promise<PeerReply> {
    return this.loaded?.callHere(...args) ?? this.load().then((router) => router.callHere(...args));
  }

  private load(): Promise<Router> {
    this.loading ??= import('./router.ts').then(({ Router }) => {
      this.loaded = new Router(this.host, ...this.parameters());
      return this.loaded;
    });
    return this.loading;
  }
}
