import { once } from 'node:events';
import fs from 'node:fs';
import { promisify } from 'node:util';
import type { Session } from '../../engine/session/session.ts';
import { type Commands, keptPartsOf, lengthOf } from '../../storage/recording.ts';
import type { Connection } from '../net/connection.ts';

const FILE_PIECE_BYTES = 256 * 1024;
const read = promisify(fs.read);

/** A replica, as its primary sees it. Its state has Redis's names. */
export class Replica {
  state: 'wait_bgsave' | 'send_bulk' | 'online' = 'wait_bgsave';
  /** Undefined until it has loaded its copy and said so. */
  ackedOffset: number | undefined;
  /** At that offset, it was building a fuse. */
  isBuilding = false;
  heardAtMs = performance.now();
  /** Since when it has been past the soft limit on output. */
  laggingSinceMs: number | undefined;
  /**
   * Whether we have warned that this replica may be unable to hold Bloomery's own kinds of filter.
   */
  isWarnedOf = false;
  /** It takes a snapshot and leaves, as `redis-cli --rdb` does. */
  readonly isBackup: boolean;
  /** The writes after its snapshot began, until it has that snapshot. */
  private held: Buffer[] | undefined;
  private heldBytes = 0;
  private readonly connection: Connection;

  constructor(
    readonly session: Session,
    readonly speaksPsync: boolean,
  ) {
    this.isBackup = session.announced.wantsOnlyCopy ?? false;
    this.connection = session.link as Connection;
    // Earlier replies go first. From here on the connection carries the stream alone.
    this.connection.send();
    session.kind = 'replica';
  }

  get host(): string {
    return this.session.announced.host ?? this.connection.address.replace(/^\[|\]?:\d+$/g, '');
  }

  get port(): number {
    return this.session.announced.port ?? 0;
  }

  /**
   * True unless it announced itself as Bloomery. Bloomery's first release does not, so it counts
   * too.
   */
  get mayBeRedis(): boolean {
    return !this.session.announced.isBloomery && !this.isBackup;
  }

  get unsentBytes(): number {
    return this.heldBytes + this.connection.pendingOutputBytes;
  }

  /** Whether writes are being sent to it, or kept for it. */
  get isFed(): boolean {
    return this.state === 'online' || this.held !== undefined;
  }

  get isClosed(): boolean {
    return this.connection.socket.destroyed;
  }

  sendLine(line: string): void {
    this.send(Buffer.from(line));
  }

  /** Passes on a piece of the stream, unless its snapshot has yet to begin. */
  forward(commands: Commands): void {
    if (this.state === 'online') {
      this.connection.transport.sendCommands(commands);
    } else if (this.held) {
      for (const part of keptPartsOf(commands)) this.held.push(part);
      this.heldBytes += lengthOf(commands);
    }
  }

  /** Call at the very moment that its snapshot is taken. */
  holdFromNow(): void {
    this.held = this.isBackup ? undefined : [];
    this.heldBytes = 0;
  }

  /** Sends the snapshot, and then the writes since. */
  async sendCopy(fd: number, streamId: string, offset: number): Promise<void> {
    const { size } = fs.fstatSync(fd);
    this.state = 'send_bulk';
    if (this.speaksPsync) this.sendLine(`+FULLRESYNC ${streamId} ${offset}\r\n`);
    this.sendLine(`$${size}\r\n`);
    const { socket } = this.connection;
    const closing = new AbortController();
    socket.once('close', () => closing.abort());
    const piece = Buffer.allocUnsafe(FILE_PIECE_BYTES);
    for (let sent = 0; sent < size; ) {
      const { bytesRead } = await read(fd, piece, 0, piece.length, sent);
      if (this.isClosed) return;
      if (bytesRead === 0) throw new Error('the snapshot shrank while it was sent');
      sent += bytesRead;
      this.heardAtMs = performance.now();
      this.send(piece.subarray(0, bytesRead));
      if (socket.writableNeedDrain) await once(socket, 'drain', { signal: closing.signal });
    }
    if (this.isBackup) return this.connection.end();
    this.connection.transport.sendParts(this.held ?? []);
    this.held = undefined;
    this.heldBytes = 0;
    this.state = 'online';
  }

  private send(bytes: Buffer): void {
    this.connection.transport.send(bytes, bytes.length);
  }
}
