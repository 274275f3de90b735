// A call that runs in slices looks atomic: it holds its keys, sees one time throughout, and passes on
// its writes and its reply only at its end.

import { collectGarbageSoon, STEP_BYTES, type Steps } from '../../kernel/index.ts';
import { ANY_DATABASE, type KeyUse } from '../../storage/keyspace/locks.ts';
import { Recording } from '../../storage/recording.ts';
import type { ServerCall } from '../session/server-call.ts';
import { account } from '../stages/account.ts';
import { record } from '../stages/record.ts';
import { replyWithError } from './at-once.ts';

/** The call's claim on its keys has been granted. */
export function runInSlices(call: ServerCall): void {
  const end = call.suspend();
  const job = new Job(call);
  call.store.slicer.start((deadlineMs) => {
    let bug: unknown;
    try {
      if (!job.runUntil(deadlineMs)) return false;
    } catch (error) {
      bug = error;
    }
    job.finish();
    end(bug);
    return true;
  });
}

class Job {
  private readonly recording = new Recording(true);
  private readonly steps = this.work();
  private readonly written: readonly KeyUse[];
  private readonly replyStart: number;
  private readonly errorsBefore: number;
  private durationMs = 0;
  private slices = 0;

  constructor(private readonly call: ServerCall) {
    const { session, reply, keyClaim } = call;
    this.written = keyClaim?.uses.filter(({ writes }) => writes) ?? [];
    this.replyStart = reply.position;
    this.errorsBefore = session.errorReplies;
    session.pushes = reply.fork();
    // Whenever it first needs the time, that is the time of its start.
    void call.nowMs;
  }

  /** Returns whether the call has ended. */
  runUntil(deadlineMs: number): boolean {
    const { store } = this.call;
    const [outer, startMs] = [store.call, performance.now()];
    store.call = this.call;
    store.writes.divert(this.recording);
    try {
      if (this.slices++ > 0) this.announceWrites();
      return this.stepUntil(deadlineMs);
    } finally {
      store.call = outer;
      store.writes.divert();
      this.durationMs += performance.now() - startMs;
    }
  }

  finish(): void {
    const { call } = this;
    const { session, args } = call;
    call.store.writes.commit(this.recording);
    record(call, this.replyStart, args.calls);
    session.output.raw(session.pushes.view());
    session.pushes = session.output;
    account(call, this.durationMs, session.errorReplies - this.errorsBefore);
    if (args.sizeBytes > STEP_BYTES) collectGarbageSoon(args.sizeBytes);
  }

  private *work(): Steps {
    this.expireKeys();
    try {
      yield* this.call.command.run(this.call) ?? [];
    } catch (error) {
      replyWithError(this.call, error);
    }
  }

  private stepUntil(deadlineMs: number): boolean {
    const { reply, store, writes } = this.call;
    do {
      // A writer must not change arrays faster than a snapshot can save what they held.
      if (writes && store.snapshot?.catchUp()) continue;
      if (this.steps.next().done) return true;
      if (reply.length >= STEP_BYTES) reply.seal();
    } while (performance.now() < deadlineMs);
    return false;
  }

  /** A key that is held does not expire, so one that had expired by the start is deleted here. */
  private expireKeys(): void {
    const { databases } = this.call.store;
    for (const { database, key } of this.written) {
      for (const each of database === ANY_DATABASE ? databases : [databases[database]])
        each.expireIfDue(key);
    }
  }

  /** Between two slices, INFO may have added up the filters, or a mirror connected. */
  private announceWrites(): void {
    const { db } = this.call;
    for (const { database, key } of this.written) {
      const entry = database === db.index && db.get(key);
      if (entry) db.beforeGain(entry);
    }
  }
}
