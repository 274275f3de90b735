import { performance } from 'node:perf_hooks';
import { ReplyReader } from '../../client/reply-reader.ts';
import { SELF } from '../../engine/call/origin.ts';
import { dispatch } from '../../engine/dispatch.ts';
import type { PeerReply } from '../../engine/parts/peers.ts';
import { awaitWrites, confirmWrites } from '../../engine/session/acknowledgements.ts';
import { type EndWait, type Host, type Link, silentLink } from '../../engine/session/host.ts';
import { Session } from '../../engine/session/session.ts';
import { Decoder } from '../../protocol/decoder.ts';
import { messageOf } from '../../storage/errors.ts';
import type { Outbox, Sender } from '../net/outbox.ts';

const KEPT_REPLY_BYTES = 64 * 1024;

/** A client inside the server, for one command at a time. It is admitted, and waits, like any other. */
export class LocalLink implements Sender {
  private readonly session: Session;
  private readonly decoder = new Decoder(Number.POSITIVE_INFINITY);
  private readonly replies = new ReplyReader((reply) => this.onReply(reply));
  private onReply: (reply: PeerReply) => void = () => {};
  private waits = 0;

  constructor(
    private readonly host: Host,
    private readonly outbox: Outbox,
  ) {
    const link: Link = { ...silentLink('parts'), canWait: true, wait: () => this.wait() };
    this.session = new Session(host, link, 0, SELF, () => {});
  }

  call(database: number, command: Buffer): Promise<PeerReply> {
    return new Promise((resolve) => {
      this.onReply = resolve;
      this.session.db = this.host.store.databases[database];
      this.decoder.feed(command);
      this.proceed();
    });
  }

  /** The outbox calls this after it has flushed the writes to the log. */
  send(): void {
    if (!this.session.acknowledgements.areAwaited) awaitWrites(this.session);
    if (this.waits === 0) this.deliver();
  }

  private proceed(): void {
    const { session, decoder } = this;
    try {
      if (decoder.next()) dispatch(session, decoder, performance.now());
      decoder.retain();
    } catch (error) {
      this.fail(error);
    }
    if (this.waits > 0) return;
    if (session.acknowledgements.isEmpty) this.deliver();
    else this.outbox.add(this);
  }

  private wait(): EndWait {
    this.waits++;
    // The wait may end inside the very call that began it.
    return (error) =>
      queueMicrotask(() => {
        if (error) this.fail(error);
        if (--this.waits === 0) this.proceed();
      });
  }

  private deliver(): void {
    const { output } = this.session;
    confirmWrites(this.session);
    for (const part of output.takeParts()) {
      // A reply keeps the bytes that it was read from.
      if (Buffer.isBuffer(part)) this.replies.feed(part);
      else for (const piece of part.pieces()) this.replies.feed(Buffer.from(piece));
    }
    output.reset(KEPT_REPLY_BYTES);
  }

  private fail(error: unknown): void {
    const { session, host } = this;
    host.logger.warning(`internal error in ${session.commandName}: ${(error as Error).stack}`);
    session.discardReplies();
    session.reply.error(`ERR internal error: ${messageOf(error)}`);
  }
}
