import { performance } from 'node:perf_hooks';
import type { Steps } from '../kernel/index.ts';

/** Runs steps until the deadline, and at least one. Returns true once there are no more. */
export type Task = (deadlineMs: number) => boolean;

/** Shares the thread between long work and everything else: one slice in each turn of the event loop. */
export class Slicer {
  sliceMs = 2;
  /** The slices after which work was left, since the start. */
  pauses = 0;
  private readonly tasks: Task[] = [];
  /** Those of the tasks that `finish` leaves. */
  private readonly optional = new WeakSet<Task>();
  private isScheduled = false;

  get hasBackgroundWork(): boolean {
    return this.tasks.some((task) => this.optional.has(task));
  }

  /** The first slice runs at once, so short work never waits. */
  start(task: Task): void {
    this.runSlice(task, performance.now() + this.sliceMs);
  }

  run(steps: Steps): void {
    this.start((deadlineMs) => runUntil(deadlineMs, steps));
  }

  resultOf<Result>(steps: Steps<Result>): Promise<Result> {
    return new Promise((resolve, reject) => this.run(reporting(steps, resolve, reject)));
  }

  /** The same as `resultOf`, for work that changes nothing, and so may be left half done. */
  inBackground<Result>(steps: Steps<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      const reported = reporting(steps, resolve, reject);
      const task: Task = (deadlineMs) => runUntil(deadlineMs, reported);
      this.optional.add(task);
      this.start(task);
    });
  }

  /** Runs every task to its end, in one go, but for those in the background. */
  finish(): void {
    const left: Task[] = [];
    for (let task = this.tasks.shift(); task; task = this.tasks.shift()) {
      if (this.optional.has(task)) left.push(task);
      else task(Number.POSITIVE_INFINITY);
    }
    this.tasks.push(...left);
  }

  /** Drops the tasks in the background. */
  stop(): void {
    this.tasks.splice(
      0,
      this.tasks.length,
      ...this.tasks.filter((task) => !this.optional.has(task)),
    );
  }

  private runSlice(task: Task, deadlineMs: number): void {
    if (task(deadlineMs)) return;
    this.pauses++;
    this.tasks.push(task);
    this.schedule();
  }

  private schedule(): void {
    if (!this.isScheduled) setImmediate(this.takeTurn);
    this.isScheduled = true;
  }

  private readonly takeTurn = (): void => {
    this.isScheduled = false;
    const deadlineMs = performance.now() + this.sliceMs;
    for (let task = this.tasks.shift(); task; task = this.tasks.shift()) {
      this.runSlice(task, deadlineMs);
      if (performance.now() >= deadlineMs) break;
    }
    if (this.tasks.length > 0) this.schedule();
  };
}

/** Returns whether the steps have ended. */
export function runUntil(deadlineMs: number, steps: Steps): boolean {
  while (!steps.next().done) if (performance.now() >= deadlineMs) return false;
  return true;
}

function* reporting<Result>(
  steps: Steps<Result>,
  resolve: (result: Result) => void,
  reject: (error: unknown) => void,
): Steps {
  try {
    resolve(yield* steps);
  } catch (error) {
    reject(error);
  }
}
