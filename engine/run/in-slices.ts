// A command that runs in slices. It looks atomic because it holds its keys, sees one time
// throughout, and passes on its writes and its reply only at its end.

import { performance } from 'node:perf_hooks';
import { collectGarbageSoon, STEP_BYTES, type Steps } from '../../kernel/index.ts';
import { ReplyWriter } from '../../protocol/reply-writer.ts';
import { ANY_DATABASE, type Claim } from '../../storage/keyspace/locks.ts';
import { Recording } from '../../storage/recording.ts';
import type { Session } from '../session/session.ts';
import type { CommandEntry } from '../table/registry.ts';
import { account, replyFor } from './at-once.ts';

/** Starts the session's command, whose claim has been granted. `end` is given the error of any bug. */
export function startJob(
  session: Session,
  command: CommandEntry,
  claim: Claim,
  end: (error?: unknown) => void,
): void {
  const job = new Job(session, command, claim);
  session.store.slicer.start((deadlineMs) => {
    let failure: unknown;
    try {
      if (!job.runUntil(deadlineMs)) return false;
    } catch (error) {
      failure = error;
    }
    job.finish();
    end(failure);
    return true;
  });
}

class Job {
  private readonly recording = new Recording(true);
  private readonly steps: Steps;
  private readonly startedAtMs: number;
  private readonly replyStart: number;
  private durationMs = 0;
  private slices = 0;
  private errors = 0;

  constructor(
    private readonly session: Session,
    private readonly command: CommandEntry,
    private readonly claim: Claim,
  ) {
    const { store, reply } = session;
    this.startedAtMs = store.nowMs();
    this.replyStart = reply.position;
    this.steps = this.work();
    session.isSliced = true;
    session.pushes = Object.assign(new ReplyWriter(), { protocol: reply.protocol });
  }

  /** Returns whether the command has ended. */
  runUntil(deadlineMs: number): boolean {
    const { host, store, isReplay } = this.session;
    const { expiry } = store;
    const [startMs, errorsBefore] = [performance.now(), host.stats.errorCount];
    store.stoppedAtMs = this.startedAtMs;
    store.writes.divert(this.recording);
    if (isReplay) store.expiry = 'ignore';
    if (this.command.isWrite) host.leases.writer = this.session;
    try {
      if (this.slices++ === 0) this.expireKeys();
      else this.announceWrites();
      return this.stepUntil(deadlineMs);
    } finally {
      Object.assign(store, { stoppedAtMs: undefined, expiry });
      store.writes.divert();
      host.leases.writer = undefined;
      this.durationMs += performance.now() - startMs;
      this.errors += host.stats.errorCount - errorsBefore;
    }
  }

  finish(): void {
    const { session, command } = this;
    const { args, output, store, pushes } = session;
    store.writes.commit(this.recording);
    if (command.isWrite) session.noteWrites(this.replyStart, 1);
    output.raw(pushes.view());
    Object.assign(session, { isSliced: false, pushes: output });
    account(session, command, args, this.durationMs, this.errors);
    if (args.sizeBytes > STEP_BYTES) collectGarbageSoon(args.sizeBytes);
  }

  private *work(): Steps {
    try {
      const steps = this.command.run(this.session);
      if (steps) yield* steps;
    } catch (error) {
      this.session.reply.error(replyFor(error));
    }
  }

  private stepUntil(deadlineMs: number): boolean {
    const { reply, store } = this.session;
    do {
      // A writer must not change arrays faster than a snapshot can save what they held.
      if (this.command.isWrite && store.snapshot?.repay()) continue;
      if (this.steps.next().done) return true;
      if (reply.length >= STEP_BYTES) reply.seal();
    } while (performance.now() < deadlineMs);
    return false;
  }

  /** A key that is held does not expire, so one that had expired by the start is deleted here. */
  private expireKeys(): void {
    const { databases } = this.session.store;
    for (const { database, key, writes } of this.claim.uses) {
      if (!writes) continue;
      for (const each of database === ANY_DATABASE ? databases : [databases[database]])
        each.expireIfDue(key);
    }
  }

  /** Between two slices, INFO may have added up the filters, or a mirror connected. */
  private announceWrites(): void {
    const { db } = this.session;
    for (const { database, key, writes } of this.claim.uses) {
      const entry = writes && database === db.index && db.get(key);
      if (entry) db.beforeGain(entry);
    }
  }
}
