import type net from 'node:net';
import type { Host } from '../../engine/session/host.ts';
import type { Session } from '../../engine/session/session.ts';
import { invalid } from '../config/kinds.ts';
import type { Settings } from '../config/settings.ts';
import type { Poller } from '../native/poller.ts';
import { descriptorBudget } from '../system/descriptors.ts';
import { Connection } from './connection.ts';
import { isLocal } from './endpoints.ts';
import { Outbox } from './outbox.ts';
import { UnreadReplies } from './unread.ts';

/** Closing with input unread resets the connection, which could destroy our error message. */
const REFUSAL_LINGER_MS = 1000;
/** How many refused clients may linger. Each holds one of the reserved descriptors. */
const MAX_REFUSALS = 8;

const PROTECTED =
  'DENIED Bloomery is running in protected mode: no password is set, so it accepts only clients on its own ' +
  'machine. Set a password with requirepass; or, if the network is trusted, set protected-mode no.';

/** Decides who may connect, and keeps the list of those who have. */
export class Clients {
  readonly sessions = new Set<Session>();
  readonly outbox: Outbox;
  poller: Poller | undefined;
  private readonly unsentAtSweep = new WeakMap<Session, number>();
  private nextId = 1;
  private mostClients = Number.POSITIVE_INFINITY;
  private refusals = 0;
  private otherSockets = 0;

  constructor(
    private readonly host: Host,
    private readonly settings: Settings,
    private readonly mayUseInternals: boolean,
  ) {
    this.outbox = new Outbox(
      host.store.writes,
      host.tracking,
      new UnreadReplies(settings, host.store.heap),
    );
  }

  takeId(): number {
    return this.nextId++;
  }

  /** Lowers `maxclients` until clients cannot take the descriptors that our files need. Throws ConfigError. */
  fitToDescriptors(): void {
    const { limit, clients } = descriptorBudget();
    const { maxclients } = this.settings;
    const needed = (count: number): string => `raise it to ${limit - clients + count} or more`;
    if (clients < 1)
      invalid(`"ulimit -n" is ${limit}, which leaves no room for a client: ${needed(1)}`);
    this.mostClients = clients;
    if (maxclients <= clients) return;
    this.settings.maxclients = clients;
    this.host.logger.warning(
      `maxclients is lowered to ${clients}, since "ulimit -n" is ${limit}. For ${maxclients} clients, ${needed(maxclients)}`,
    );
  }

  /** Throws ConfigError if `maxclients` has been raised past what the descriptors allow. */
  checkSettings(): void {
    if (this.settings.maxclients > this.mostClients)
      invalid(
        `The operating system is not able to handle the specified number of clients, try with ${this.mostClients}`,
      );
  }

  /**
   * Counts a connection that is no client, since it holds a descriptor all the same: one for HTTP,
   * or in a TLS handshake. Returns a function that ends that, or undefined if no descriptor is left.
   */
  countSocket(): (() => void) | undefined {
    if (this.isOutOfDescriptors) return undefined;
    this.otherSockets++;
    return () => this.otherSockets--;
  }

  accept(socket: net.Socket): void {
    const { host, settings } = this;
    const refusal = this.refusalOf(socket);
    if (refusal) {
      this.refuse(socket, refusal);
      return;
    }
    socket
      .setNoDelay(true)
      .setKeepAlive(settings['tcp-keepalive'] > 0, settings['tcp-keepalive'] * 1000);
    const connection = new Connection(host, this.outbox, socket, this.takeId(), {
      mayUseInternals: this.mayUseInternals,
      poller: this.poller,
    });
    this.sessions.add(connection.session);
    connection.socket.once('close', () => this.sessions.delete(connection.session));
    host.stats.connections++;
    host.logger.verbose(`accepted ${connection.address}`);
  }

  /** Closes idle connections. Call each second. */
  sweep(): void {
    const { timeout } = this.settings;
    if (timeout === 0) return;
    const idleBeforeMs = performance.now() - timeout * 1000;
    for (const session of this.sessions) {
      // A client that is reading a long reply is not idle.
      const { pendingOutputBytes } = session.link;
      if (pendingOutputBytes < (this.unsentAtSweep.get(session) ?? 0))
        session.activeAtMs = performance.now();
      this.unsentAtSweep.set(session, pendingOutputBytes);
      const onlyListens =
        session.kind !== 'normal' || this.host.monitors.has(session) || session.link.isWaiting;
      if (session.activeAtMs < idleBeforeMs && !onlyListens) session.link.destroy();
    }
  }

  /**
   * A few other sockets may exceed the limit, so that those clients too are told why they are refused.
   */
  private get isOutOfDescriptors(): boolean {
    return this.sessions.size + this.otherSockets >= this.mostClients + MAX_REFUSALS;
  }

  private refuse(socket: net.Socket, refusal: string): void {
    this.host.stats.rejectedConnections++;
    socket
      .on('error', () => {})
      .resume()
      .end(`-${refusal}\r\n`);
    if (this.refusals === MAX_REFUSALS) {
      socket.destroy();
      return;
    }
    this.refusals++;
    socket.once('close', () => this.refusals--);
    setTimeout(() => socket.destroy(), REFUSAL_LINGER_MS).unref();
  }

  private refusalOf(socket: net.Socket): string | undefined {
    const { settings } = this;
    if (settings['protected-mode'] && this.host.users.isOpen && !isLocal(socket)) return PROTECTED;
    const isFull = this.sessions.size >= settings.maxclients || this.isOutOfDescriptors;
    return isFull ? 'ERR max number of clients reached' : undefined;
  }
}
