import type net from 'node:net';
import { performance } from 'node:perf_hooks';
import { dispatch } from '../../commands/core/dispatch/dispatch.ts';
import type { Host, Link } from '../../commands/core/session/host.ts';
import { Session } from '../../commands/core/session/session.ts';
import { Decoder } from '../../protocol/decoder.ts';
import { ProtocolError } from '../../protocol/errors.ts';
import { endpointsOf } from './endpoints.ts';
import type { Outbox } from './outbox.ts';
import { READ_BYTES, Transport } from './transport.ts';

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
  readonly session: Session;
  readonly address: string;
  readonly localAddress: string;
  readonly socket: net.Socket;
  readonly transport: Transport;
  private readonly decoder = new Decoder();
  private state: 'open' | 'ending' | 'closed' = 'open';
  private isPaused = false;
  private isBlocked = false;
  /** Its replies wait for the holders of leases, and its later commands wait behind them. */
  private isHeld = false;
  private isInOutbox = false;
  private hasInputEnded = false;

  constructor(
    private readonly host: Host,
    private readonly outbox: Outbox,
    accepted: net.Socket,
    id: number,
    mayUseInternals: boolean,
  ) {
    ({ address: this.address, localAddress: this.localAddress } = endpointsOf(accepted));
    this.session = new Session(host, this, id);
    this.transport = new Transport(accepted, this.receive, mayUseInternals);
    this.socket = this.transport.socket
      .on('end', () => {
        this.hasInputEnded = true;
        if (!this.isPaused) this.end();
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
    return this.socket.writableLength;
  }

  /**
   * A replica is never paused for unread output, since its acks must be read. It has its own
   * limits.
   */
  private get isBackedUp(): boolean {
    return this.transport.isBackedUp && !this.session.isStreamed;
  }

  push(): void {
    if (this.pendingOutputBytes + this.session.reply.length > MAX_PUSHED_BYTES) {
      this.drop(`it is more than ${MAX_PUSHED_BYTES} bytes behind`);
    } else {
      this.flush();
    }
  }

  block(): void {
    this.isBlocked = true;
  }

  unblock(): void {
    this.isBlocked = false;
    this.flush();
    if (this.state === 'open' && !this.isPaused) this.pause();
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
  }

  private readonly receive = (chunk: Buffer, length: number): void => {
    this.host.stats.inputBytes += length;
    if (this.state !== 'open') return;
    if (this.isHeld && !this.isPaused) this.pause();
    this.takeTurn(chunk, length);
  };

  private takeTurn(chunk?: Buffer, length = 0): void {
    // A full read means that more is waiting. Pause, or Node would deliver many reads in a row
    // while other clients wait.
    let hasMore = length === READ_BYTES;
    try {
      if (chunk) this.decoder.feed(chunk, length);
      if (!this.isPaused) hasMore = this.runCommands() || hasMore;
      this.decoder.retain();
    } catch (error) {
      this.fail(error);
    }
    this.flush();
    if (this.state !== 'open' || this.isPaused) return;
    if (hasMore || this.isBackedUp) this.pause();
    else if (this.hasInputEnded) this.end();
  }

  /** Returns true if it stopped at the turn's time or output limit, so commands may remain. */
  private runCommands(): boolean {
    const { decoder, session } = this;
    const startMs = performance.now();
    session.activeAtMs = startMs;
    for (
      let nowMs = startMs;
      nowMs - startMs < TURN_MS && session.reply.length < TURN_REPLY_BYTES;
    ) {
      decoder.authenticated = !session.needsAuthentication;
      if (this.state !== 'open' || this.isBlocked || this.isHeld || !decoder.next()) return false;
      nowMs = dispatch(session, decoder, nowMs);
    }
    return true;
  }

  private pause(): void {
    this.isPaused = true;
    this.socket.pause();
    if (this.isBackedUp) this.socket.once('drain', this.resume);
    else setImmediate(this.resume);
  }

  private readonly resume = (): void => {
    if (this.isHeld) return;
    this.isPaused = false;
    if (this.state === 'open') this.takeTurn();
    if (!this.isPaused && this.state !== 'closed') this.socket.resume();
  };

  private flush(): void {
    if (!this.isInOutbox) this.outbox.add(this);
    this.isInOutbox = true;
  }

  /**
   * Sends the buffered replies. The outbox calls this after it has flushed the writes to the log.
   */
  send(): void {
    const { session, host } = this;
    this.isInOutbox = false;
    if (host.leases.isActive && !session.acknowledgements.isEmpty)
      this.isHeld ||= host.leases.holdReplies(session, this.release);
    if (!this.isHeld) this.deliver();
  }

  private readonly release = (): void => {
    this.isHeld = false;
    this.deliver();
    if (this.isPaused) setImmediate(this.resume);
  };

  private deliver(): void {
    const { reply, acknowledgements } = this.session;
    if (reply.overflowed) this.drop('its replies passed their limit');
    if (this.state === 'closed') return;
    if (!acknowledgements.isEmpty) {
      const refusal = this.host.persistence?.logRefusal;
      if (refusal) acknowledgements.revoke(reply, refusal);
      acknowledgements.clear();
    }
    // A reply to a replica would land in the middle of its stream.
    if (reply.length > 0 && !this.session.isStreamed)
      this.transport.send(reply.bytes, reply.length);
    this.host.stats.outputBytes += reply.length;
    reply.reset(2 * TURN_REPLY_BYTES);
    if (this.state === 'ending') this.hangUp();
  }

  private hangUp(): void {
    this.state = 'closed';
    this.session.release();
    this.socket
      .end()
      .resume()
      .setTimeout(LINGER_MS, () => this.destroy());
  }

  private drop(reason: string): void {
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
