import { ErrorReply } from '../../client/replies.ts';
import type { Head } from '../../filters/parts/head.ts';
import { type PartSet, partKeysOf } from '../../filters/parts/names.ts';
import { type Argument, encodeCommand } from '../../protocol/command-writer.ts';
import { slotOfKey } from '../../protocol/slots.ts';
import type { Database } from '../../storage/keyspace/database.ts';
import { refuse } from '../arguments/errors.ts';
import type { Lane, PeerReply, Peers } from './peers.ts';

/** These say that the part's node could not run the command, whatever that was. */
const UNAVAILABLE = ['CLUSTERDOWN', 'MOVED', 'LOADING', 'NOAUTH', 'NOPERM', 'WRONGPASS', 'DENIED'];

export interface Part {
  readonly index: number;
  readonly key: string;
  readonly slot: number;
}

const partsOfHead = new WeakMap<Head, Part[]>();

/** The filter with parts at one key, and the calls that reach them. Its methods throw ReplyError. */
export class PartedFilter {
  constructor(
    readonly peers: Peers,
    readonly db: Database,
    readonly key: string,
    /** Work that began in one term as the primary does not go on in another. */
    private readonly term = peers.cluster?.term,
  ) {}

  get head(): Head | undefined {
    return this.db.get(this.key)?.head;
  }

  /** The same for another key of the database. */
  at(key: string): PartedFilter {
    return new PartedFilter(this.peers, this.db, key, this.term);
  }

  /** Only a new role for this server takes away a head that a call has claimed. */
  requireHead(): Head {
    return this.head ?? refuse('TRYAGAIN the key was removed while the command ran');
  }

  get parts(): Part[] {
    const head = this.requireHead();
    if (!partsOfHead.has(head)) partsOfHead.set(head, this.partsIn(head.state));
    return partsOfHead.get(head) as Part[];
  }

  partsIn(set: PartSet, key = this.key): Part[] {
    return partKeysOf(key, set).map((partKey, index) => ({
      index,
      key: partKey,
      slot: slotOfKey(set.tags[index]),
    }));
  }

  /** An error reply is returned. Only a call that has the head to itself may use the lane `changes`. */
  async send(part: Part, command: Buffer, lane: Lane | 'changes'): Promise<PeerReply> {
    const { peers, db } = this;
    const reply = await (lane === 'changes'
      ? peers.change(db.index, part.key, command, () => this.isServedHere)
      : peers.call(db.index, part.slot, command, lane));
    if (!(reply instanceof Error) || !UNAVAILABLE.includes(reply.code)) return reply;
    // Clients repeat a command after CLUSTERDOWN, and other parts may have run their share of this one.
    const cause = reply.code === 'CLUSTERDOWN' ? reply.text : reply.message;
    return new ErrorReply(`PARTDOWN part ${part.index} of the filter is unavailable: ${cause}`);
  }

  /** Throws an error reply. */
  async callOne(part: Part, args: readonly Argument[]): Promise<PeerReply> {
    return (await this.callEach(() => args, { parts: [part] }))[0];
  }

  /** Sends a command to each part at once. Once all have replied, it throws the first unexpected error. */
  async callEach(
    commandFor: (partKey: string, index: number) => readonly Argument[],
    { parts = this.parts, lane = 'long', isExpected }: CallOptions = {},
  ): Promise<PeerReply[]> {
    const replies = await Promise.all(
      parts.map((part) => this.send(part, encodeCommand(commandFor(part.key, part.index)), lane)),
    );
    for (const [at, reply] of replies.entries())
      if (reply instanceof Error && !(await isExpected?.(reply, parts[at]))) refuse(reply.message);
    return replies;
  }

  /** The same, for a step that creates, deletes, renames or replaces what a part holds. */
  async changeEach(
    commandFor: (partKey: string, index: number) => readonly Argument[],
    options?: CallOptions,
  ): Promise<void> {
    await this.callEach(commandFor, { ...options, lane: 'changes' });
  }

  /** So that a change which cannot be finished now is not begun. Each node must take writes, and have any `spareBytes`. */
  async requireReady(spareBytes = 0, parts = this.parts): Promise<void> {
    await this.callEach((part) => ['FILTERPARTS', part, 'READY', spareBytes], {
      parts,
      lane: 'writes',
    });
  }

  /** Runs a command on this server. */
  async callHere(args: readonly Argument[]): Promise<PeerReply> {
    if (this.peers.cluster?.term !== this.term)
      refuse('CLUSTERDOWN this node is no longer the primary');
    const reply = await this.peers.callHere(this.db.index, encodeCommand(args));
    return reply instanceof Error ? refuse(reply.message) : reply;
  }

  /** Stores the head's next state. Once this returns, no crash or failover can undo that. */
  async change(changes: Partial<Head['state']>): Promise<void> {
    await this.callHere([
      'FILTERPARTS',
      this.key,
      'SET',
      this.requireHead().with(changes).header(),
    ]);
  }

  /** Returns once no crash or failover can undo the head's state, which a failed `change` may have left. */
  async confirm(): Promise<void> {
    await this.callHere(['FILTERPARTS', this.key, 'READY', 0]);
  }

  private get isServedHere(): boolean {
    const { cluster } = this.peers;
    return !cluster || (cluster.term === this.term && cluster.serves(slotOfKey(this.key)));
  }
}

interface CallOptions {
  readonly parts?: readonly Part[];
  readonly lane?: Lane | 'changes';
  /** Whether the caller expects this error, and deals with it. */
  isExpected?(error: ErrorReply, part: Part): Promise<boolean> | boolean;
}
