// Ways for the tasks of a follower to wait for each other.

import { setMaxListeners } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';

export class Condition {
  private readonly waiters: (() => void)[] = [];

  notify(): void {
    if (this.waiters.length > 0) for (const wake of this.waiters.splice(0)) wake();
  }

  /** Tests again after each `notify`. An aborted task never goes on, whatever the test says. */
  async until(test: () => boolean, signal: AbortSignal): Promise<void> {
    for (signal.throwIfAborted(); !test(); signal.throwIfAborted())
      await unlessAborted(new Promise<void>((wake) => this.waiters.push(wake)), signal);
  }
}

/** Runs one piece of work at a time, in order. */
export class Turns {
  private last: Promise<unknown> = Promise.resolve();

  take<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.last.then(work);
    this.last = result.catch(() => {});
    return result;
  }
}

/** Unlike a race with a promise that stays pending, this leaves nothing behind. */
export function unlessAborted<Result>(work: Promise<Result>, signal: AbortSignal): Promise<Result> {
  return new Promise((resolve, reject) => {
    const forget = onAbort(signal, () => reject(signal.reason));
    work.then(resolve, reject).finally(forget);
  });
}

/** Returns a function that cancels this. */
export function onAbort(signal: AbortSignal, action: () => void): () => void {
  if (signal.aborted) action();
  setMaxListeners(0, signal);
  signal.addEventListener('abort', action, { once: true });
  return () => signal.removeEventListener('abort', action);
}

/** Has `parent` end something, and forgets that once the thing has ended by itself. */
export function endWith(parent: AbortSignal, own: AbortSignal, end: () => void): void {
  onAbort(own, onAbort(parent, end));
}

/** Gives one connection, which is opened when it is first needed and again after it has ended. */
export function reopening<Connection extends { readonly life: AbortController }>(
  open: () => Promise<Connection>,
): () => Promise<Connection> {
  let last: Promise<Connection> | undefined;
  return () => {
    last =
      last?.then((connection) => (connection.life.signal.aborted ? open() : connection), open) ??
      open();
    return last;
  };
}

export function delay(ms: number, signal: AbortSignal): Promise<void> {
  return unlessAborted(sleep(ms), signal);
}
