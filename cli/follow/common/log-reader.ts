import type { LogPosition } from './database.ts';
import type { Pausable } from './values.ts';
import { Condition, onAbort } from './waiting.ts';

/** A stream that is awaited and says nothing for this long has been cut off. */
const SILENCE_MS = 60_000;
const CHECK_MS = 1000;

/** What the streams of all databases share: how far one has got, its pauses, and its end. */
export class LogReader {
  /** The listeners have every change that was committed before this. */
  position: LogPosition = 0n;
  private readonly advanced = new Condition();
  private waits = 0;
  private pauses = 0;
  private silentMs = 0;

  constructor(
    private readonly socket: Pausable,
    private readonly life: AbortController,
  ) {
    // It counts its own ticks, since a frozen follower must not blame the database.
    const timer = setInterval(() => {
      this.silentMs = this.waits > 0 && this.pauses === 0 ? this.silentMs + CHECK_MS : 0;
      if (this.silentMs > SILENCE_MS) life.abort(new Error('its log has stopped arriving'));
    }, CHECK_MS);
    onAbort(life.signal, () => clearInterval(timer));
  }

  hear(): void {
    this.silentMs = 0;
  }

  advance(position: LogPosition): void {
    if (position <= this.position) return;
    this.position = position;
    this.advanced.notify();
  }

  async reach(position: LogPosition): Promise<void> {
    this.waits++;
    await this.advanced.until(() => this.position >= position, this.life.signal);
    this.waits--;
  }

  pause(until: Promise<unknown>): void {
    if (this.pauses++ === 0) this.socket.pause();
    const resume = (): unknown => --this.pauses === 0 && this.socket.resume();
    until.then(resume, resume);
  }
}
