import type { Clock } from '../../storage/keyspace/steady-clock.ts';
import type { Command } from '../table/command.ts';

const KEPT_SAMPLES = 160;

export interface LatencyEvent {
  /** The longest spike of each second that had one, oldest first. */
  readonly samples: [unixSeconds: number, ms: number][];
  longestMs: number;
}

/** The commands that reached `latency-monitor-threshold`, under Redis's names for such events. */
export class LatencyMonitor {
  readonly events = new Map<string, LatencyEvent>();

  constructor(
    private readonly settings: { readonly 'latency-monitor-threshold': number },
    private readonly clock: Clock,
  ) {}

  get isOn(): boolean {
    return this.settings['latency-monitor-threshold'] > 0;
  }

  consider({ flags }: Command, durationMs: number): void {
    if (this.isOn && durationMs >= this.settings['latency-monitor-threshold'])
      this.add(flags.includes('fast') ? 'fast-command' : 'command', Math.floor(durationMs));
  }

  private add(name: string, ms: number): void {
    const event = this.events.get(name) ?? { samples: [], longestMs: 0 };
    const [seconds, last] = [Math.floor(this.clock() / 1000), event.samples.at(-1)];
    if (last?.[0] === seconds) last[1] = Math.max(last[1], ms);
    else if (event.samples.push([seconds, ms]) > KEPT_SAMPLES) event.samples.shift();
    event.longestMs = Math.max(event.longestMs, ms);
    this.events.set(name, event);
  }
}
