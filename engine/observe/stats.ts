/** The last one takes all that are longer than 2^24 microseconds, which is 17 seconds. */
export const LATENCY_BUCKETS = 26;

export class CommandStats {
  calls = 0;
  durationMs = 0;
  /** Refused before it ran. */
  rejected = 0;
  failed = 0;
  /** Bucket `i` counts the calls that took up to 2^i microseconds, and fit in no earlier one. */
  readonly buckets = new Float64Array(LATENCY_BUCKETS);
}

/** The counters of INFO, which CONFIG RESETSTAT clears. */
export class Stats {
  /** By command number. */
  commands: (CommandStats | undefined)[] = [];
  /** By error code. Every code is one of our own constants, so there are few. */
  errors = new Map<string, number>();
  commandCount = 0;
  errorCount = 0;
  connections = 0;
  rejectedConnections = 0;
  inputBytes = 0;
  outputBytes = 0;
  keyspaceHits = 0;
  keyspaceMisses = 0;
  denials = { auth: 0, command: 0, key: 0, channel: 0, lease: 0 };

  forCommand(number: number): CommandStats {
    this.commands[number] ??= new CommandStats();
    return this.commands[number];
  }

  countCalls(number: number, calls: number, durationMs: number): CommandStats {
    const counts = this.forCommand(number);
    counts.calls += calls;
    counts.durationMs += durationMs;
    const lastWholeUs = Math.max(0, Math.ceil((1000 * durationMs) / calls) - 1);
    counts.buckets[Math.min(32 - Math.clz32(lastWholeUs), LATENCY_BUCKETS - 1)] += calls;
    this.commandCount += calls;
    return counts;
  }

  countError(message: string): void {
    // Some of RedisBloom's errors start with no code.
    const code = /^[A-Z]+(?= )/.exec(message)?.[0] ?? 'ERR';
    this.errors.set(code, (this.errors.get(code) ?? 0) + 1);
    this.errorCount++;
  }

  reset(): void {
    Object.assign(this, new Stats());
  }
}
