import { Decoder } from '../protocol/decoder.ts';
import type { Replayer } from '../storage/log/replay.ts';
import { LOG } from './call/origin.ts';
import { dispatch } from './dispatch.ts';
import { type Host, silentLink } from './session/host.ts';
import { Session } from './session/session.ts';

/** Runs logged commands through the same dispatch as a client's, and throws on any error reply. */
export function createReplayer(host: Host): Replayer {
  const session = new Session(host, silentLink('log'), 0, LOG, (message) => {
    throw new Error(`${session.commandName} failed: ${message}`);
  });
  const decoder = new Decoder(Number.POSITIVE_INFINITY);
  return function* replay(commands) {
    decoder.feed(commands);
    while (decoder.next()) {
      dispatch(session, decoder, performance.now());
      session.discardReplies();
      yield;
    }
    if (decoder.pendingBytes > 0 || session.transaction)
      throw new Error('a frame ends inside a command');
  };
}
