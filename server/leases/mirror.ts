// What a mirror is sent. After `+OK` come commands:
//
//   COPY family header, CHUNK bytes..., WHOLE    the filter as it was at one moment
//   BF.INSERT, CF.DEL and the like               its writes since, as the log has them
//   RESET                                        the copy is void; another follows if there is a filter
//   NONE reason                                  there is no whole filter; repeated each second
//   GRANT milliseconds token steady-time         the result of REPLCONF LEASE. For a followed filter, its
//                                                bound on the lag follows, and any time that it has left.
//
// A mirror's position is the number of writes and RESETs that it has applied.

import { once } from 'node:events';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Session } from '../../engine/session/session.ts';
import type { Filter } from '../../filters/filter.ts';
import { type Argument, encodeCommand } from '../../protocol/command-writer.ts';
import { CHUNK_BYTES, FrozenArray } from '../../storage/frozen/frozen-array.ts';
import { UndoAccount } from '../../storage/frozen/undo-account.ts';
import { type Commands, keptPartsOf, lengthOf } from '../../storage/recording.ts';
import type { Connection } from '../net/connection.ts';
import { Holder } from './holder.ts';

/** A copy that is being sent. */
interface Copying {
  readonly arrays: readonly FrozenArray[];
  readonly account: UndoAccount;
  /** The writes since it began. */
  readonly later: Buffer[];
  laterBytes: number;
  laterCount: number;
}

export class Mirror extends Holder {
  state: 'waiting' | 'copying' | 'live' = 'waiting';
  written = 0;
  override acked = 0;
  private copying: Copying | undefined;
  private readonly connection: Connection;

  /** `flushWrites` sends it the writes that are still buffered. */
  constructor(
    session: Session,
    readonly isLeased: boolean,
    private readonly flushWrites: () => void,
  ) {
    super(session);
    this.connection = session.link as Connection;
    session.reply.ok();
    this.connection.send();
    session.kind = 'mirror';
    this.connection.socket.once('close', () => this.abandonCopy());
  }

  get isClosed(): boolean {
    return this.connection.socket.destroyed;
  }

  /** The memory that its slowness is taking up. */
  get behindBytes(): number {
    const { laterBytes = 0, account } = this.copying ?? {};
    return this.connection.pendingOutputBytes + laterBytes + (account?.heldBytes ?? 0);
  }

  sendGrant(token: number, grantedMs: number): void {
    this.flushWrites();
    const { store, db, stream } = this.session;
    const source = db.stored(stream?.key ?? '')?.source;
    const deadline = source ? [source.maxLagMs, source.leftMs ?? []].flat() : [];
    if (this.state === 'live')
      this.send(['GRANT', grantedMs, token, store.steadyMs(), ...deadline]);
  }

  sendNone(reason: string): void {
    this.send(['NONE', reason]);
  }

  /** Passes on `count` writes. */
  forward(commands: Commands, count: number): void {
    if (this.state === 'live') {
      this.written += count;
      this.connection.transport.sendCommands(commands);
    } else if (this.copying) {
      for (const part of keptPartsOf(commands)) this.copying.later.push(part);
      this.copying.laterBytes += lengthOf(commands);
      this.copying.laterCount += count;
    }
  }

  reset(): void {
    if (this.state === 'waiting') return;
    this.abandonCopy();
    this.state = 'waiting';
    this.written++;
    this.send(['RESET']);
  }

  /** Sends the filter as it is now, a chunk in each turn of the event loop. */
  async copy(filter: Filter): Promise<void> {
    const account = new UndoAccount();
    const arrays = filter.arrays.map((array) => new FrozenArray(array, account));
    const copying: Copying = { arrays, account, later: [], laterBytes: 0, laterCount: 0 };
    Object.assign(this, { state: 'copying', copying });
    this.send(['COPY', filter.family, filter.header()]);
    const scratch = new Uint8Array(CHUNK_BYTES);
    const { socket } = this.connection;
    for (const array of arrays) {
      for (const chunk of array.chunks(scratch)) {
        this.send(['CHUNK', chunk]);
        await (socket.writableNeedDrain ? once(socket, 'drain').catch(() => {}) : nextTurn());
        if (this.copying !== copying) return;
      }
    }
    Object.assign(this, { state: 'live', copying: undefined });
    this.send(['WHOLE']);
    this.forward(copying.later, copying.laterCount);
  }

  private abandonCopy(): void {
    for (const array of this.copying?.arrays ?? []) array.thaw();
    this.copying = undefined;
  }

  private send(args: readonly Argument[]): void {
    const command = encodeCommand(args);
    this.connection.transport.send(command, command.length);
  }
}
