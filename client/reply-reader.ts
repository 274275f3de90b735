import Parser from 'redis-parser';
import { ErrorReply, type Reply } from './replies.ts';

/** Turns bytes into replies. `feed` throws if they are not RESP. */
export class ReplyReader {
  private readonly parser: Parser;

  constructor(onReply: (reply: Reply) => void) {
    const take = (parsed: unknown): void => onReply(withErrorReplies(parsed));
    this.parser = new Parser({
      returnBuffers: true,
      returnReply: take,
      returnError: take,
      returnFatalError() {
        throw new Error('it does not speak RESP');
      },
    });
  }

  feed(bytes: Buffer): void {
    this.parser.execute(bytes);
  }
}

/** Replaces the parser's errors, at any depth, with errors that have a code. */
function withErrorReplies(parsed: unknown): Reply {
  if (parsed instanceof Error) return new ErrorReply(parsed.message);
  if (Array.isArray(parsed))
    for (let at = 0; at < parsed.length; at++)
      if (typeof parsed[at] === 'object') parsed[at] = withErrorReplies(parsed[at]);
  return parsed as Reply;
}
