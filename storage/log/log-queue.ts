import type { Steps } from '../../kernel/index.ts';
import type { Commands } from '../recording.ts';
import type { Slicer } from '../slicer.ts';
import type { AppendLog } from './append-log.ts';

interface Frame {
  readonly steps: Steps;
  /** To call once it is in the log. */
  readonly waiters: (() => void)[];
}

/** Writes a long frame to the log in slices. The frames after it wait their turn. */
export class LogQueue {
  private readonly frames: Frame[] = [];

  constructor(
    private readonly log: AppendLog,
    private readonly slicer: Slicer,
    private readonly syncsEachFrame: () => boolean,
  ) {}

  get isEmpty(): boolean {
    return this.frames.length === 0;
  }

  readonly append = (commands: Commands): void => {
    if (this.isEmpty && Buffer.isBuffer(commands)) {
      this.log.append(commands);
      if (this.syncsEachFrame()) this.log.sync();
    } else if (this.frames.push({ steps: this.log.appendInSteps(commands), waiters: [] }) === 1) {
      this.slicer.run(this.drain());
    }
  };

  /** Calls `then` once every frame so far is in the log, or has failed. */
  afterWriting(then: () => void): void {
    const last = this.frames.at(-1);
    if (last) last.waiters.push(then);
    else then();
  }

  /** Writes every frame before it returns. */
  finish(): void {
    while (!this.isEmpty) this.step();
  }

  private *drain(): Steps {
    while (!this.isEmpty) {
      this.step();
      yield;
    }
  }

  private step(): void {
    const [{ steps, waiters }] = this.frames;
    if (!steps.next().done) return;
    this.frames.shift();
    if (this.syncsEachFrame()) this.log.sync();
    for (const waiter of waiters) waiter();
  }
}
