import type { Decoder } from '../../protocol/decoder.ts';
import { ReplyError } from '../../protocol/errors.ts';
import type { Session } from '../session/session.ts';

/**
 * Makes the link wait, and then dispatch the decoder's request again from the start. If `ready`
 * fails with a ReplyError, that is the reply.
 */
export function repeatAfter(session: Session, decoder: Decoder, ready: Promise<void>): true {
  const args = decoder.takeRequest();
  const endWait = session.link.wait();
  session.args = decoder.request;
  ready.then(
    () => {
      decoder.giveBack(args);
      endWait();
    },
    (error: unknown) => {
      if (!(error instanceof ReplyError)) return endWait(error);
      session.reply.error(error.message);
      return endWait();
    },
  );
  return true;
}
