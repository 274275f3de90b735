// Keeps another node's copy of some slots up to date: each key as it was at one moment, and then its writes.

import { keyUsesOf } from '../../../engine/stages/needs.ts';
import type { Steps } from '../../../kernel/index.ts';
import { CommandWriter } from '../../../protocol/command-writer.ts';
import { Decoder } from '../../../protocol/decoder.ts';
import type { Request } from '../../../protocol/request.ts';
import { slotOf, slotOfKey } from '../../../protocol/slots.ts';
import type { SlotSet } from '../../../protocol/topology.ts';
import { UndoAccount } from '../../../storage/frozen/undo-account.ts';
import type { Entry } from '../../../storage/keyspace/entry.ts';
import { Pace } from '../../../storage/keyspace/pace.ts';
import { type Commands, partsOf } from '../../../storage/recording.ts';

import type { ReplicationHost } from '../../replication/host.ts';

import { FrozenKey } from './frozen-key.ts';
import type { SlotStream } from './slot-stream.ts';

export class SlotCopier {
  /** The keys whose writes can be passed on, since their copies have begun. */
  private readonly followed = new Set<string>();
  private readonly uncopied = new Set<string>();
  /** Those writes. They wait for the copy that is being sent. */
  private backlog: Buffer[] = [];
  private backlogBytes = 0;
  private readonly account = new UndoAccount();
  private readonly decoder = new Decoder(Number.POSITIVE_INFINITY);

  constructor(
    private readonly host: ReplicationHost,
    private readonly slots: SlotSet,
    private readonly stream: SlotStream,
  ) {}

  async start(): Promise<void> {
    const { writes, slicer, databases } = this.host.store;
    writes.sinks.add(this.takeWrites);
    await slicer.resultOf(this.list(databases[0].entries.slice()));
  }

  stop(): void {
    this.host.store.writes.sinks.delete(this.takeWrites);
  }

  /** Resolves once the receiver has every write that was made before the call. */
  async catchUp(): Promise<void> {
    this.sendBacklog();
    for (const key of [...this.uncopied]) await this.copy(key);
    this.sendBacklog();
    await this.stream.confirmed();
  }

  get isCaughtUp(): boolean {
    this.host.store.writes.flush();
    return this.uncopied.size === 0 && this.backlog.length === 0;
  }

  private *list(entries: readonly Entry[]): Steps {
    const pace = new Pace();
    for (const { key } of entries) {
      if (this.slots.has(slotOfKey(key))) this.uncopied.add(key);
      if (pace.endsStep(key)) yield;
    }
  }

  private async copy(key: string): Promise<void> {
    const { locks, databases } = this.host.store;
    const frozen = await new Promise<FrozenKey>((resolve) => {
      locks.runWith({ uses: [{ database: 0, key, writes: false }] }, () => {
        this.sendBacklog();
        this.uncopied.delete(key);
        this.followed.add(key);
        resolve(new FrozenKey(key, databases[0].get(key), this.account));
      });
    });
    try {
      for (const command of frozen.commands()) {
        this.stream.send(command);
        await this.stream.pace();
      }
    } finally {
      frozen.thaw();
    }
  }

  private sendBacklog(): void {
    this.host.store.writes.flush();
    for (const command of this.backlog) this.stream.send(command);
    Object.assign(this, { backlog: [], backlogBytes: 0 });
  }

  /** Transactions need no marks, since the receiver serves nothing until it has it all. */
  private readonly takeWrites = (commands: Commands): void => {
    const { decoder } = this;
    for (const part of partsOf(commands)) {
      decoder.feed(part);
      while (decoder.next()) this.takeWrite(decoder.request);
      decoder.retain();
    }
    const { hardBytes } = this.host.settings['client-output-buffer-limit'];
    if (hardBytes > 0 && this.backlogBytes + this.account.heldBytes > hardBytes)
      this.stream.close(`the copy fell more than ${hardBytes} bytes behind the writes`);
  };

  private takeWrite(args: Request): void {
    const command = this.host.commands.find(args);
    if (command?.command.usesAllKeys) this.stream.close('the keys were flushed');
    const first = command?.keys?.first;
    if (!command || first === undefined) return;
    if (!this.slots.has(slotOf(args.bytes, args.start(first), args.end(first)))) return;
    const uses = keyUsesOf(command, args, 0);
    if (uses.every(({ key }) => this.followed.has(key))) {
      const writer = new CommandWriter();
      writer.request(args);
      this.backlog.push(writer.view());
      this.backlogBytes += writer.bytes.length;
      return;
    }
    // The receiver lacks something that this write depends on, so its results are copied instead.
    for (const { key } of uses.filter(({ writes }) => writes)) {
      this.followed.delete(key);
      this.uncopied.add(key);
    }
  }
}
