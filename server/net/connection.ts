import type net from 'node:net';
import { performance } from 'node:perf_hooks';
import { dispatch } from '../../engine/dispatch.ts';
import { awaitWrites, confirmWrites } from '../../engine/session/acknowledgements.ts';
import type { EndWait, Host, Link } from '../../engine/session/host.ts';
import { Session } from '../../engine/session/session.ts';
import { Decoder } from '../../protocol/decoder.ts';
import { ProtocolError } from '../../protocol/errors.ts';
import { endpointsOf } from './endpoints.ts';
import type { Outbox } from './outbox.ts';
import { READ_BYTES, Transport, type TransportOptions } from './transport.ts';
import { PAUSE_BYTES } from './unread.ts';

/** A connection's turn ends after this long, or once it has this much to send. */
const TURN_MS = 5;
const TURN_REPLY_BYTES = 256 * 1024;
/**
 * Published messages and MONITOR lines cannot be paused, so a client this far behind is dropped.
 */
const MAX_PUSHED_BYTES = 32 * 1024 * 1024;
/** Closing with input unread resets the connection, which could destroy our last reply. */
const LINGER_MS = 5000;

/** The loop of one client: decode what arrived, run it, and write once. */
export class Connection implements Link {
  readonly canWait = true;
  readonly session: Session;
  readonly address: string;
  readonly localAddress: string;
  readonly socket: net.Socket;
  readonly transport: Transport;
  private readonly decoder = new Decoder();
  private state: 'open' | 'ending' | 'closed' = 'open';
  private isPaused = false;
  /** The waits under way, and those of them that keep replies back. See `Link.wait`. */
  private waits = 0;
  private holds = 0;
  private isInTurn = false;
  private isInOutbox = false;
  private hasInputEnded = false;

  constructor(
    private readonly host: Host,
    private readonly outbox: Outbox,
    accepted: net.Socket,
    id: number,
    options: TransportOptions,
  ) {
    ({ address: this.address, localAddress: this.localAddress } = endpointsOf(accepted));
    this.session = new Session(host, this, id);
    this.transport = new Transport(accepted, this.receive, options);
    this.socket = this.transport.socket
      .on('end', () => {
        this.hasInputEnded = true;
        if (!this.isPaused && this.holds === 0) this.end();
      })
      .on('error', (error) => host.logger.verbose(`${this.address}: ${error.message}`))
      .on('close', () => this.destroy());
  }

  get fd(): number {
    return this.transport.fd;
  }

  get pendingInputBytes(): number {
    return this.decoder.pendingBytes;
  }

  get pendingOutputBytes(): number {
    return this.transport.unsentBytes;
  }

  get heldBytes(): number {
    return this.transport.heldBytes + this.session.frozen.heldBytes;
  }

  get keepsArrays(): boolean {
    return this.session.frozen.keptArrays > 0;
  }

  get isOpen(): boolean {
    return this.state === 'open';
  }

  get isSpared(): boolean {
    return this.session.modes?.isNoEvict ?? false;
  }

  get isWaiting(): boolean {
    return this.waits > 0;
  }

  /**
   * A replica is never paused for unread output, since its acks must be read. It has its own
   * limits.
   */
  private get isBackedUp(): boolean {
    if (!this.transport.hasUnsent || this.session.isStreamed) return false;
    return this.outbox.unread.isCrowded || this.transport.unsentBytes > PAUSE_BYTES;
  }

  push(): void {
    if (this.heldBytes + this.session.pushes.length > MAX_PUSHED_BYTES) {
      this.drop(`it is more than ${MAX_PUSHED_BYTES} bytes behind`);
    } else {
      this.flush();
    }
  }

  wait({ sendsReplies } = { sendsReplies: false }): EndWait {
    this.waits++;
    if (!sendsReplies) this.holds++;
    return (error) => {
      this.waits--;
      if (!sendsReplies) this.holds--;
      if (error) this.fail(error);
      this.session.activeAtMs = performance.now();
      this.flush();
      if (this.isWaiting || this.isInTurn || this.state !== 'open') return;
      if (this.isPaused) setImmediate(this.resume);
      else if (this.decoder.pendingBytes > 0 || this.hasInputEnded) this.pause();
    };
  }

  end(): void {
    if (this.state !== 'open') return;
    this.state = 'ending';
    this.flush();
  }

  destroy(): void {
    this.state = 'closed';
    this.session.release();
    this.socket.destroy();
    // To release any deferred replies.
    this.flush();
  }

  private readonly receive = (chunk: Buffer, length: number): void => {
    this.host.stats.inputBytes += length;
    if (this.state !== 'open') return;
    if (!this.isPaused && (this.holds > 0 || this.isBackedUp)) this.pause();
    this.takeTurn(chunk, length);
  };

  private takeTurn(chunk?: Buffer, length = 0): void {
    // A full read means that more is waiting.
    let hasMore = length === READ_BYTES && this.transport.readsInBursts;
    this.isInTurn = true;
    try {
      if (chunk) this.decoder.feed(chunk, length);
      if (!this.isPaused) hasMore = this.runCommands() || hasMore;
      this.decoder.retain();
    } catch (error) {
      this.fail(error);
    }
    this.isInTurn = false;
    this.flush();
    if (this.state !== 'open' || this.isPaused) return;
    if (hasMore || this.isBackedUp) this.pause();
    else if (this.hasInputEnded && this.holds === 0) this.end();
  }

  /** Returns true if it stopped at the turn's time or output limit, so commands may remain. */
  private runCommands(): boolean {
    const { decoder, session } = this;
    const startMs = performance.now();
    session.activeAtMs = startMs;
    for (
      let nowMs = startMs;
      nowMs - startMs < TURN_MS && session.output.position < TURN_REPLY_BYTES;
    ) {
      decoder.authenticated = !session.needsAuthentication;
      if (this.state !== 'open' || this.waits > 0 || !decoder.next()) return false;
      nowMs = dispatch(session, decoder, nowMs);
    }
    return true;
  }

  private pause(): void {
    this.isPaused = true;
    this.transport.pause();
    if (this.isBackedUp) this.transport.afterSending(this.resume);
    else setImmediate(this.resume);
  }

  private readonly resume = (): void => {
    if (this.holds > 0) return;
    this.isPaused = false;
    if (this.state === 'open') this.takeTurn();
    if (!this.isPaused && this.state !== 'closed') this.transport.resume();
  };

  flush(): void {
    if (!this.isInOutbox) this.outbox.add(this);
    this.isInOutbox = true;
  }

  /**
   * Sends the buffered replies. The outbox calls this after it has flushed the writes to the log.
   */
  send(): void {
    const { acknowledgements } = this.session;
    this.isInOutbox = false;
    if (this.holds === 0 && !acknowledgements.isEmpty && !acknowledgements.areAwaited)
      awaitWrites(this.session);
    if (this.holds === 0) this.deliver();
  }

  private deliver(): void {
    const { output: reply, isStreamed, modes } = this.session;
    modes?.dropUnsent();
    if (reply.overflowed) this.drop('its replies passed their limit');
    confirmWrites(this.session);
    // A reply to a replica would land in the middle of its stream.
    if (reply.position > 0 && this.state !== 'closed' && !isStreamed) {
      this.host.stats.outputBytes += reply.position;
      if (reply.parts.length > 0) this.transport.sendParts(reply.takeParts());
      else this.transport.send(reply.bytes, reply.length);
      if (this.transport.hasUnsent) this.outbox.unread.add(this);
    }
    reply.reset(2 * TURN_REPLY_BYTES);
    if (this.state === 'ending') this.hangUp();
  }

  private hangUp(): void {
    this.state = 'closed';
    this.session.release();
    this.transport.handBack();
    this.linger();
    if (this.transport.hasUnsent) this.transport.afterSending(() => this.socket.end());
    else this.socket.end();
  }

  /** Only what the peer reads counts as progress. What it sends does not keep the socket open. */
  private linger(): void {
    const { unsentBytes } = this.transport;
    const timer = setTimeout(() => {
      this.socket.off('close', cancel);
      if (this.transport.unsentBytes < unsentBytes) this.linger();
      else this.destroy();
    }, LINGER_MS).unref();
    const cancel = (): void => clearTimeout(timer);
    this.socket.once('close', cancel);
  }

  drop(reason: string): void {
    if (this.state !== 'closed') this.host.logger.warning(`closing ${this.address}: ${reason}`);
    this.destroy();
  }

  private fail(error: unknown): void {
    if (error instanceof ProtocolError) {
      this.host.logger.verbose(`closing ${this.address}: protocol error: ${error.message}`);
      this.session.reply.error(`ERR Protocol error: ${error.message}`);
      this.end();
    } else {
      // The reply may be half written, so nothing more can be said to this client.
      this.drop(`internal error in ${this.session.commandName}: ${(error as Error).stack}`);
    }
  }
}
