import Parser from 'redis-parser';
import type { PeerReply } from '../../engine/parts/peers.ts';

/** Turns bytes into replies. `feed` throws if they are not RESP. */
export class ReplyReader {
  private readonly parser: Parser;

  constructor(onReply: (reply: PeerReply) => void) {
    this.parser = new Parser({
      returnBuffers: true,
      returnReply: onReply,
      returnError: onReply,
      returnFatalError() {
        throw new Error('it does not speak RESP');
      },
    });
  }

  feed(bytes: Buffer): void {
    this.parser.execute(bytes);
  }
}
