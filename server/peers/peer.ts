import type { Address } from '../../client/address.ts';
import type { Lane } from '../../engine/parts/peers.ts';
import { encodeCommand } from '../../protocol/command-writer.ts';
import type { Settings } from '../config/settings.ts';
import { PeerConnection } from './peer-connection.ts';

export type Purpose = Lane | 'changes' | 'ping';

const PING = encodeCommand(['PING']);
/** A node that replies to nothing for this long is given up. */
const SILENT_SECONDS = 3;

/** Another node. A command may take any time there, as long as the node shows that it is alive. */
export class Peer {
  private readonly connections = new Map<Purpose, PeerConnection>();
  private silentSeconds = 0;

  constructor(
    private readonly address: Address,
    private readonly settings: Settings,
  ) {}

  connectionFor(purpose: Purpose): PeerConnection {
    if (this.connections.get(purpose)?.isClosed !== false)
      this.connections.set(purpose, new PeerConnection(this.address, this.settings));
    return this.connections.get(purpose) as PeerConnection;
  }

  /** Call each second. Returns false if no connection to it is open. */
  check(): boolean {
    const open = [...this.connections.values()].filter(({ isClosed }) => !isClosed);
    const isSilent =
      open.some(({ isAwaited }) => isAwaited) && !open.some(({ hasHeard }) => hasHeard);
    for (const connection of open) connection.hasHeard = false;
    this.silentSeconds = isSilent ? this.silentSeconds + 1 : 0;
    if (this.silentSeconds === 1) void this.connectionFor('ping').call(PING);
    if (this.silentSeconds >= SILENT_SECONDS) this.close('it has stopped replying');
    return open.length > 0;
  }

  close(reason: string): void {
    for (const connection of this.connections.values()) connection.close(reason);
  }
}
