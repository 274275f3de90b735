import type { ReplyWriter } from '../../protocol/reply-writer.ts';
import type { Session } from './session.ts';
import type { Tracker } from './tracker.ts';

export type ReplyMode = 'on' | 'off' | 'skips next' | 'skipping';

/** What CLIENT REPLY, TRACKING, NO-TOUCH, NO-EVICT and READONLY have set. Most clients use none of them. */
export class Modes {
  tracker: Tracker | undefined = undefined;
  isNoTouch = false;
  isNoEvict = false;
  readsFromReplica = false;
  private replyMode: ReplyMode = 'on';
  private readonly unsent: ReplyWriter;

  constructor(private readonly session: Session) {
    this.unsent = session.output.fork();
  }

  /** For CLIENT LIST. */
  get letters(): string {
    return (
      (this.tracker?.letters ?? '') +
      (this.isNoEvict ? 'e' : '') +
      (this.isNoTouch ? 'T' : '') +
      (this.readsFromReplica ? 'r' : '')
    );
  }

  setReplyMode(mode: ReplyMode): void {
    const { session, unsent } = this;
    if (mode === 'skips next' && this.replyMode === 'off') return;
    this.replyMode = mode;
    unsent.protocol = session.output.protocol;
    session.reply = mode === 'on' ? session.output : unsent;
  }

  /** Returns true if a mode is for this command alone, which then must not be merged with the next. */
  beforeCommand(): boolean {
    if (this.session.isInExec) return false;
    this.dropUnsent();
    if (this.replyMode === 'skipping') this.setReplyMode('on');
    if (this.replyMode === 'skips next') this.setReplyMode('skipping');
    return (this.tracker?.beforeCommand() ?? false) || this.replyMode === 'skipping';
  }

  reset(): void {
    this.setReplyMode('on');
    this.dropUnsent();
    this.session.host.tracking.stop(this.session);
  }

  /** Call between commands: a reply that nobody will read may hold a filter's arrays. */
  dropUnsent(): void {
    if (this.unsent.position > 0) this.unsent.reset(0);
  }
}
