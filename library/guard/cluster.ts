// Keeps one connection pointed at the primary of one key, in a cluster whose nodes come and go.

import type { Redis } from 'ioredis';
import { type Address, addressOf } from '../../client/address.ts';
import { movedTo, slotOf } from '../../protocol/slots.ts';

type SlotsReply = [first: number, last: number, ...nodes: [host: string, port: number][]][];

/** The next primary may be a node that has just joined, and by then this one cannot be asked. */
const REFRESH_MS = 1000;

/** Against a server that is no cluster, it changes nothing. */
export class KeyLocator {
  /** The nodes to try in turn when a connection is lost. The one that the user named stays among them. */
  private known: Address[] = [];
  private turn = 0;
  private next: Address | undefined;
  private refreshing: NodeJS.Timeout | undefined;

  constructor(
    private readonly seed: Address,
    private readonly key: string,
  ) {}

  /** Whether an error reply means that another node should be tried. */
  isMisdirected(reply: string): boolean {
    this.next ??= movedTo(reply);
    return this.next !== undefined || reply.includes('CLUSTERDOWN');
  }

  /** Call on each new connection. Returns false if it has been closed, to go to the key's primary. */
  async locate(redis: Redis): Promise<boolean> {
    const slots = await askSlots(redis).catch(() => undefined);
    // A user who may not ask for the slots learns of the key's primary from a MOVED.
    if (!slots)
      return redis.exists(this.key).then(
        () => true,
        ({ message }: Error) => !movedTo(message),
      );
    if (slots === 'no cluster') return true;
    this.learn(slots);
    const refresh = (): unknown =>
      clusterSlots(redis).then(
        (later) => this.learn(later),
        () => {},
      );
    clearInterval(this.refreshing);
    if (redis.status === 'ready') this.refreshing = setInterval(refresh, REFRESH_MS).unref();
    const slot = slotOf(Buffer.from(this.key));
    const [host, port] = slots.find(([first, last]) => first <= slot && slot <= last)?.[2] ?? [];
    if (!host || !port || (host === redis.options.host && port === redis.options.port)) return true;
    this.next = { host, port };
    redis.disconnect(true);
    return false;
  }

  /** Call when the connection has closed. Undefined if no other node is known. */
  chooseNext(): Address | undefined {
    const next = this.next ?? this.known[this.turn++ % this.known.length];
    clearInterval(this.refreshing);
    this.next = undefined;
    return next;
  }

  private learn(slots: SlotsReply): void {
    const nodes = slots.flatMap(([, , ...each]) => each.map(([host, port]) => ({ host, port })));
    const byName = new Map([this.seed, ...nodes].map((node) => [addressOf(node), node]));
    if (nodes.length > 0) this.known = [...byName.values()];
  }
}

/** HELLO comes first since every user may send it, so that a single server logs no denial. */
async function askSlots(redis: Redis): Promise<SlotsReply | 'no cluster'> {
  const hello = (await redis.call('HELLO')) as unknown[];
  return hello[hello.indexOf('mode') + 1] === 'cluster' ? clusterSlots(redis) : 'no cluster';
}

function clusterSlots(redis: Redis): Promise<SlotsReply> {
  return redis.call('CLUSTER', 'SLOTS') as Promise<SlotsReply>;
}
