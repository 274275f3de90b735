// Keeps one connection pointed at the primary of one key, in a cluster whose nodes come and go.

import type { Redis } from 'ioredis';
import type { Address } from '../../client/address.ts';
import { movedTo, slotOf } from '../../protocol/slots.ts';

type SlotsReply = [first: number, last: number, ...nodes: [host: string, port: number][]][];

/** Against a server that is no cluster, it changes nothing. */
export class KeyLocator {
  /** The nodes to try in turn when a connection is lost. The one that the user named stays among them. */
  private known: Address[] = [];
  private turn = 0;
  private next: Address | undefined;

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
    if (slots.length === 0) return true;
    const nodes = slots.flatMap(([, , ...each]) => each.map(([host, port]) => ({ host, port })));
    this.known = [this.seed, ...nodes];
    const slot = slotOf(Buffer.from(this.key));
    const [host, port] = slots.find(([first, last]) => first <= slot && slot <= last)?.[2] ?? [];
    if (!host || !port || (host === redis.options.host && port === redis.options.port)) return true;
    this.next = { host, port };
    redis.disconnect(true);
    return false;
  }

  /** Call when the connection has closed. ioredis reads its options again for each attempt. */
  chooseNext({ options }: Redis): void {
    Object.assign(options, this.next ?? this.known[this.turn++ % this.known.length]);
    this.next = undefined;
  }
}

/** HELLO comes first since every user may send it, so that a single server logs no denial. */
async function askSlots(redis: Redis): Promise<SlotsReply> {
  const hello = (await redis.call('HELLO')) as unknown[];
  return hello[hello.indexOf('mode') + 1] === 'cluster'
    ? ((await redis.call('CLUSTER', 'SLOTS')) as SlotsReply)
    : [];
}
