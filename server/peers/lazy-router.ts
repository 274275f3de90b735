import type { Lane, PeerReply, Peers } from '../../engine/parts/peers.ts';
import type { Router } from './router.ts';

/** Loads the router when a filter with parts first needs it, so that other servers start no slower. */
export class LazyRouter implements Peers {
  loaded: Router | undefined;

  constructor(private readonly parameters: () => ConstructorParameters<typeof Router>) {}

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

  private async load(): Promise<Router> {
    const { Router } = await import('./router.ts');
    this.loaded ??= new Router(...this.parameters());
    return this.loaded;
  }
}
