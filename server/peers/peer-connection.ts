import { type Address, addressOf } from '../../client/address.ts';
import { Connection } from '../../client/connection.ts';
import { ErrorReply, type Reply } from '../../client/replies.ts';
import { encodeCommand } from '../../protocol/command-writer.ts';
import type { Settings } from '../config/settings.ts';
import { connectToServer } from '../net/tls.ts';

const KEEP_ALIVE_MS = 10_000;

/** A connection to another node, as `masteruser`. Once it is lost, every reply is a CLUSTERDOWN. */
export class PeerConnection extends Connection<ErrorReply> {
  /** Set by any input. The connection's owner clears it, to notice silence. */
  hasHeard = false;

  constructor(address: Address, settings: Settings) {
    super(
      connectToServer(address, settings),
      ({ message }) => new ErrorReply(`CLUSTERDOWN lost ${addressOf(address)}: ${message}`),
    );
    this.socket.setKeepAlive(true, KEEP_ALIVE_MS).on('data', () => {
      this.hasHeard = true;
    });
    if (settings.masterauth) void this.logIn(settings);
  }

  /** The commands of one turn go out in one write. */
  override call(command: Uint8Array): Promise<Reply> {
    const { socket } = this;
    if (socket.writableCorked === 0) {
      socket.cork();
      process.nextTick(() => socket.uncork());
    }
    return super.call(command);
  }

  private async logIn({ masteruser, masterauth }: Settings): Promise<void> {
    const user = masteruser ? [masteruser] : [];
    const reply = await this.call(encodeCommand(['AUTH', ...user, masterauth]));
    // Only the code is quoted: an error may echo the password.
    if (reply instanceof ErrorReply) this.close(`it refused masterauth (${reply.code})`);
  }
}
