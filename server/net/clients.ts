import type net from 'node:net';
import type { Host } from '../../commands/core/host.ts';
import type { Session } from '../../commands/core/session.ts';
import type { Settings } from '../config/settings.ts';
import { Connection } from './connection.ts';
import { isLocal } from './endpoints.ts';
import { Outbox } from './outbox.ts';

const REFUSAL_LINGER_MS = 1000;
/** What all clients together may leave unread. */
const MAX_TOTAL_OUTPUT_BYTES = 1024 * 1024 * 1024;

const PROTECTED =
  'DENIED Bloomery is running in protected mode: no password is set, so it accepts only clients on its own ' +
  'machine. Set a password with requirepass; or, if the network is trusted, set protected-mode no.';

/** Decides who may connect, and keeps the list of those who have. */
export class Clients {
  readonly sessions = new Set<Session>();
  private readonly outbox: Outbox;
  private nextId = 1;

  constructor(
    private readonly host: Host,
    private readonly settings: Settings,
    private readonly mayUseInternals: boolean,
  ) {
    this.outbox = new Outbox(host.store.writes);
  }

  takeId(): number {
    return this.nextId++;
  }

  accept(socket: net.Socket): void {
    const { host, settings } = this;
    const refusal = this.refusalOf(socket);
    if (refusal) {
      host.stats.rejectedConnections++;
      socket
        .on('error', () => {})
        .resume()
        .end(`-${refusal}\r\n`);
      setTimeout(() => socket.destroy(), REFUSAL_LINGER_MS).unref();
      return;
    }
    socket
      .setNoDelay(true)
      .setKeepAlive(settings['tcp-keepalive'] > 0, settings['tcp-keepalive'] * 1000);
    const connection = new Connection(
      host,
      this.outbox,
      socket,
      this.takeId(),
      this.mayUseInternals,
    );
    this.sessions.add(connection.session);
    connection.socket.once('close', () => this.sessions.delete(connection.session));
    host.stats.connections++;
    host.logger.verbose(`accepted ${connection.address}`);
  }

  /** Closes idle connections, and the furthest behind if too much output is waiting. Call each second. */
  sweep(): void {
    const { timeout } = this.settings;
    const idleBeforeMs =
      timeout > 0 ? performance.now() - timeout * 1000 : Number.NEGATIVE_INFINITY;
    let outputBytes = 0;
    for (const session of this.sessions) {
      const onlyListens =
        session.kind !== 'normal' ||
        this.host.monitors.has(session) ||
        session.commandName === 'wait';
      if (session.activeAtMs < idleBeforeMs && !onlyListens) session.link.destroy();
      if (session.kind !== 'replica') outputBytes += session.link.pendingOutputBytes;
    }
    if (outputBytes > MAX_TOTAL_OUTPUT_BYTES) this.shed(outputBytes - MAX_TOTAL_OUTPUT_BYTES);
  }

  private shed(excessBytes: number): void {
    const links = [...this.sessions]
      .filter(({ kind }) => kind !== 'replica')
      .map(({ link }) => link)
      .sort((a, b) => b.pendingOutputBytes - a.pendingOutputBytes);
    let left = excessBytes;
    for (const link of links) {
      if (left <= 0) return;
      left -= link.pendingOutputBytes;
      this.host.logger.warning(`closing ${link.address}: clients have too many unread replies`);
      link.destroy();
    }
  }

  private refusalOf(socket: net.Socket): string | undefined {
    const { settings } = this;
    if (settings['protected-mode'] && settings.requirepass === '' && !isLocal(socket))
      return PROTECTED;
    return this.sessions.size >= settings.maxclients
      ? 'ERR max number of clients reached'
      : undefined;
  }
}
